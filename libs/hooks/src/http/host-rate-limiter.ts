/** Past this many hosts, those that have been quiet are forgotten. */
const MAX_HOSTS = 1024;

/**
 * Limits the rate of requests to each receiving host. After a burst of one second's worth, it spaces them evenly;
 * it delays a request and never refuses one. It keeps one time for each host, in memory, so each process has a
 * limit of its own and a restart allows a new burst.
 */
export class HostRateLimiter {
  readonly #intervalMs: number;
  /** By host: when the requests so far would have ended, had they been evenly spaced. */
  readonly #reservedUntil = new Map<string, number>();

  constructor(perSecond: number) {
    this.#intervalMs = perSecond > 0 ? 1000 / perSecond : 0;
  }

  /** Reserves the host's next free time for a request, and returns the milliseconds to wait for it. */
  reserve(host: string, now: number): number {
    if (this.#reservedUntil.size > MAX_HOSTS) {
      for (const [other, until] of this.#reservedUntil) if (until <= now) this.#reservedUntil.delete(other);
    }
    const until = Math.max(this.#reservedUntil.get(host) ?? now, now) + this.#intervalMs;
    this.#reservedUntil.set(host, until);
    return Math.max(0, until - now - Math.max(1000, this.#intervalMs));
  }
}
