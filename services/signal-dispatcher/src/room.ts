/** Bounds how many do something at once, such as keep a run in memory. Places are given in the order asked. */
export class Room {
  readonly #size: number;
  readonly #waiting = new Set<() => void>();
  #taken = 0;

  constructor(size: number) {
    this.#size = size;
  }

  /** Whether runs that only wait should give their places up. */
  get isCrowded(): boolean {
    return this.#taken > this.#size / 2;
  }

  async enter(): Promise<void> {
    if (this.#taken < this.#size) this.#taken++;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
  }

  leave(): void {
    const [next] = this.#waiting;
    if (next) {
      this.#waiting.delete(next);
      next();
    } else this.#taken--;
  }
}
