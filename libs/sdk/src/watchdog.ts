import { pause, TaskGroup } from "@weir/tasks";
import { WeirError } from "./weir-error.ts";

const CHECKS_PER_LIMIT = 4;

/**
 * Throws once `isStuck` has held for `limitMs`; 0 is no limit. It counts periodic checks and not elapsed
 * time, so a handler that blocks the event loop does not make the gateway seem silent, and no timer is reset
 * for each packet.
 */
export async function watch(
  limitMs: number,
  problem: string,
  isStuck: () => boolean,
  signal: AbortSignal,
): Promise<void> {
  if (limitMs === 0) return;
  for (let checks = 0; checks < CHECKS_PER_LIMIT; checks = isStuck() ? checks + 1 : 0) {
    await pause(limitMs / CHECKS_PER_LIMIT, signal);
    if (signal.aborted) return;
  }
  throw new WeirError("deadline_exceeded", `${problem} for ${limitMs} ms.`);
}

/** Like `pause`, but one stretch in which this process is frozen or busy uses up only a part of the time. */
export async function pauseWhileRunning(ms: number, signal: AbortSignal): Promise<void> {
  for (let checks = 0; checks < CHECKS_PER_LIMIT; checks++) await pause(ms / CHECKS_PER_LIMIT, signal);
}

/**
 * Makes a call, and cancels it with `deadline_exceeded` after `limitMs`; 0 is no limit. Unlike gRPC's own
 * timeout, it reads an answer that arrived while this process was frozen or busy.
 */
export async function callWithin<T>(
  limitMs: number,
  signal: AbortSignal | undefined,
  call: (options: { signal: AbortSignal }) => Promise<T>,
): Promise<T> {
  const group = new TaskGroup(signal);
  group.spawn((running) => watch(limitMs, "The gateway did not answer", () => true, running));
  try {
    return await call({ signal: group.signal });
  } finally {
    group.stop();
    // If the limit ended the call, this throws that in place of the cancellation.
    await group.join();
  }
}

/** Returns a function that says whether `read` gives what it gave at the call before. */
export function unchanged(read: () => number): () => boolean {
  let last = read();
  return () => {
    const before = last;
    last = read();
    return last === before;
  };
}
