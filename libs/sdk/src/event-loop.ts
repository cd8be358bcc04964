// A user's code that is called again and again through promises alone never lets Node read or write a socket,
// so heartbeats, reports and receipts would wait until all of it had run. There is one event loop in a process,
// and so one queue here for all clients.
import { nextTick } from "node:process";
import { setImmediate as nextRound } from "node:timers/promises";

/** How long calls of the user's code may follow each other before the event loop runs. */
const SLICE_MS = 10;
/** A gRPC call sends one message in a round of the event loop, and several may be due. */
const ROUNDS_BETWEEN_SLICES = 8;

const waiting: (() => void)[] = [];
/** Undefined if the event loop has run since the user's code was last called. */
let sliceEndsAt: number | undefined;
let admitting = false;

/**
 * Await this before calling a user's code. It is undefined, and costs a look at the clock, unless such calls
 * have held the event loop for a while. Callers then go on one at a time, in order, with I/O in between.
 */
export function yieldIfBusy(): Promise<void> | undefined {
  if (waiting.length === 0 && hasTimeLeft()) return undefined;
  return new Promise((resolve) => {
    waiting.push(resolve);
    if (!admitting) void admitWaiting();
  });
}

/** Resolves when every promise that can settle without I/O or a timer has done so. */
export async function microtasksDone(): Promise<void> {
  // A tick that is asked for within a microtask comes after all of them.
  await undefined;
  await new Promise((resolve) => nextTick(resolve));
}

function hasTimeLeft(): boolean {
  if (sliceEndsAt !== undefined) return performance.now() < sliceEndsAt;
  sliceEndsAt = performance.now() + SLICE_MS;
  void nextRound().then(() => {
    sliceEndsAt = undefined;
  });
  return true;
}

async function admitWaiting(): Promise<void> {
  admitting = true;
  while (waiting.length > 0) {
    for (let round = 0; round < ROUNDS_BETWEEN_SLICES; round++) await nextRound();
    while (waiting.length > 0 && hasTimeLeft()) {
      waiting.shift()?.();
      await microtasksDone();
    }
  }
  admitting = false;
}
