import { pause } from "@weir/tasks";
import { WeirError } from "../weir-error.ts";

const LOOKS_PER_LIMIT = 4;

/**
 * Throws once `isStuck` has held for `limitMs`; 0 is no limit. It counts looks and not time, so a handler
 * that blocks the event loop does not make the gateway seem silent, and a packet costs no timer.
 */
export async function watch(
  limitMs: number,
  problem: string,
  isStuck: () => boolean,
  signal: AbortSignal,
): Promise<void> {
  if (limitMs === 0) return;
  for (let looks = 0; looks < LOOKS_PER_LIMIT; looks = isStuck() ? looks + 1 : 0) {
    await pause(limitMs / LOOKS_PER_LIMIT, signal);
    if (signal.aborted) return;
  }
  throw new WeirError("deadline_exceeded", `${problem} for ${limitMs} ms.`);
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
