import { backoffDelay } from "@weir/tasks";
import type { ResolvedSettings } from "../settings.ts";

/** Short enough for an engram to be back within 10 s of its gateway, even if a try has just met a silent one. */
const EXTRA_TRY_MS = 1_500;

/**
 * Decides when an engram tries to reconnect and when it gives up. It holds the count of retries since the
 * last accepted connection. Unless the user has set the backoff, it makes extra tries during a long wait.
 * They do not count as retries, so the engram finds a gateway sooner but gives up no sooner.
 */
export class RetrySchedule {
  /** Retries since the last accepted connection. */
  retries = 0;
  readonly #settings: ResolvedSettings;
  /** What is left of the current retry's wait, once the next try begins. */
  #leftMs = 0;

  constructor(settings: ResolvedSettings) {
    this.#settings = settings;
  }

  reset(): void {
    this.retries = 0;
    this.#leftMs = 0;
  }

  /** The wait after a try that failed in `tookMs`. Undefined if the retries are spent. */
  nextWait(tookMs: number): number | undefined {
    const { reconnectBaseBackoffMs, reconnectMaxBackoffMs, reconnectMaxRetries, backoffIsSet } =
      this.#settings;
    if (this.#leftMs > 0) this.#leftMs = Math.max(this.#leftMs - tookMs, 0);
    else if (this.retries === reconnectMaxRetries) return undefined;
    else {
      const policy = { baseMs: reconnectBaseBackoffMs, maxMs: reconnectMaxBackoffMs };
      this.#leftMs = backoffDelay(this.retries++, policy);
    }
    const extraTryMs = backoffDelay(0, { baseMs: EXTRA_TRY_MS, maxMs: EXTRA_TRY_MS });
    const waitMs = backoffIsSet ? this.#leftMs : Math.min(this.#leftMs, extraTryMs);
    this.#leftMs -= waitMs;
    return waitMs;
  }
}
