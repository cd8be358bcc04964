import type { Hook } from "../definition/hook.ts";
import type { Outcome } from "./outcome.ts";

/** Scion's schedule. */
const RETRY_DELAYS_MS = [1_000, 2_000, 4_000];

/** The cap on `Retry-After`, since a run's later hooks wait behind a retry. */
export const LONGEST_RETRY_DELAY_MS = 60_000;

/** The wait before the next try, after `tries` of which the last ended in `outcome`. Undefined: no more. */
export function retryDelay(onError: Hook["onError"], tries: number, outcome: Outcome): number | undefined {
  const scheduled = RETRY_DELAYS_MS[tries - 1];
  if (onError !== "retry" || outcome.kind !== "transient" || scheduled === undefined) return undefined;
  return Math.min(Math.max(scheduled, outcome.retryAfterMs ?? 0), LONGEST_RETRY_DELAY_MS);
}
