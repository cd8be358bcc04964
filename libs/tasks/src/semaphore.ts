/** Bounds how many do something at once. Permits are given in the order asked. */
export class Semaphore {
  readonly #permits: number;
  readonly #waiting = new Set<() => void>();
  #taken = 0;

  constructor(permits: number) {
    this.#permits = permits;
  }

  /** Whether more than half of the permits are taken. */
  get isCrowded(): boolean {
    return this.#taken > this.#permits / 2;
  }

  /** Runs `action` under a permit. */
  async run<T>(action: () => Promise<T>): Promise<T> {
    await this.acquire();
    try {
      return await action();
    } finally {
      this.release();
    }
  }

  async acquire(): Promise<void> {
    if (this.#taken < this.#permits) this.#taken++;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
  }

  release(): void {
    const [next] = this.#waiting;
    if (next) {
      this.#waiting.delete(next);
      next();
    } else this.#taken--;
  }
}
