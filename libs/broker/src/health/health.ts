/**
 * What keeps a service from doing its work, as `/readyz` reports it. Each watcher owns one key: it sets a cause
 * while its part is failing, and clears it when that part works again or is no longer this replica's.
 */
export class Health {
  readonly #causes = new Map<unknown, string>();

  /** Without repeats, since many shards often fail for one reason. */
  get causes(): string[] {
    return [...new Set(this.#causes.values())];
  }

  set(key: unknown, cause: string): void {
    this.#causes.set(key, cause);
  }

  clear(key: unknown): void {
    this.#causes.delete(key);
  }
}
