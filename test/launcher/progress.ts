import { inspect, isDeepStrictEqual } from "node:util";
import { pause, TaskGroup } from "@weir/tasks";

/** For a test that gives up through `whileProgressing`, and so needs no limit of vitest's. */
export const NO_TIME_LIMIT = { timeout: 0 } as const;

export interface ProgressOptions {
  /** How long nothing may change. By default a minute. */
  stallMs?: number;
  /** The time between two looks. */
  intervalMs?: number;
}

/**
 * Waits for `work`, however long it takes, as long as what `measure` gives keeps changing. A look that throws
 * or hangs, as it may while a server restarts, counts as no change.
 */
export async function whileProgressing<T>(
  measure: () => unknown,
  work: () => Promise<T>,
  { stallMs = 60_000, intervalMs = 250 }: ProgressOptions = {},
): Promise<T> {
  const watching = new TaskGroup();
  let last: unknown;
  let failure: unknown;
  let stalledMs = 0;
  watching.spawn(async (signal) => {
    for (; !signal.aborted; await pause(intervalMs, signal)) {
      try {
        const value = structuredClone(await measure());
        if (!isDeepStrictEqual(value, last)) stalledMs = 0;
        last = value;
        failure = undefined;
      } catch (error) {
        failure = error;
      }
    }
  });
  const stalled = async (): Promise<never> => {
    // Counted in pauses and not by the clock, so that a frozen test does not give up when it wakes.
    for (; stalledMs < stallMs && !watching.signal.aborted; stalledMs += intervalMs)
      await pause(intervalMs, watching.signal);
    throw new Error(`Nothing moved for ${stallMs} ms. Last seen: ${inspect(last)}`, { cause: failure });
  };
  return Promise.race([work(), stalled()]).finally(() => watching.stop());
}

/** Waits until `count` gives at least `target`, as long as it keeps changing, and returns what it gave. */
export async function untilCount(
  count: () => number | Promise<number>,
  target: number,
  options: ProgressOptions = {},
): Promise<number> {
  const polling = new TaskGroup();
  const { intervalMs = 25 } = options;
  let seen: unknown;
  const poll = async (): Promise<number> => {
    for (; !polling.signal.aborted; await pause(intervalMs, polling.signal)) {
      try {
        seen = await count();
      } catch (error) {
        seen = String(error);
      }
      if (typeof seen === "number" && seen >= target) return seen;
    }
    return 0;
  };
  return whileProgressing(() => ({ seen, target }), poll, options).finally(() => polling.stop());
}
