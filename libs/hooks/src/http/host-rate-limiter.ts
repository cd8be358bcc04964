/** Past this many hosts, those that have been quiet are forgotten. */
const MAX_HOSTS = 1024;

/** Spaces the requests to each host evenly, after a burst of one second's worth. */
export class HostRateLimiter {
  readonly #intervalMs: number;
  /** By host: when the requests so far would have ended, had they been evenly spaced. */
  readonly #reservedUntil = new Map<string, number>();

  constructor(perSecond: number) {
    this.#intervalMs = perSecond > 0 ? 1000 / perSecond : 0;
  }

  /** Takes the host's next turn, and gives the milliseconds until it. */
  reserve(host: string, now: number): number {
    if (this.#reservedUntil.size > MAX_HOSTS) {
      for (const [other, until] of this.#reservedUntil) if (until <= now) this.#reservedUntil.delete(other);
    }
    const until = Math.max(this.#reservedUntil.get(host) ?? now, now) + this.#intervalMs;
    this.#reservedUntil.set(host, until);
    return Math.max(0, until - now - Math.max(1000, this.#intervalMs));
  }
}
