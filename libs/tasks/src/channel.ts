import { Notifier } from "./notifier.ts";

/** A first-in, first-out queue between tasks. `send` waits while it is full. */
export class Channel<T> {
  readonly #capacity: number;
  readonly #changed = new Notifier();
  #items: T[] = [];
  #end: { error?: unknown } | undefined;

  constructor(capacity: number = Number.POSITIVE_INFINITY) {
    this.#capacity = capacity;
  }

  get size(): number {
    return this.#items.length;
  }

  get closed(): boolean {
    return this.#end !== undefined;
  }

  /** Adds an item even past the capacity, for a sender that is bounded some other way. */
  push(item: T): void {
    if (this.closed) return;
    this.#items.push(item);
    this.#changed.notify();
  }

  /** Adds an item once there is room. False if the channel closed, `signal` aborted or time ran out first. */
  async send(item: T, signal: AbortSignal, timeoutMs?: number): Promise<boolean> {
    const mayGo = (): boolean => this.closed || this.size < this.#capacity;
    while (!mayGo()) {
      if (!(await this.#changed.until(mayGo, signal, timeoutMs))) return false;
    }
    if (this.closed) return false;
    this.push(item);
    return true;
  }

  /** Removes the queued items that `isDue` picks, and says how many there were. */
  removeWhere(isDue: (item: T) => boolean): number {
    const before = this.size;
    this.#items = this.#items.filter((item) => !isDue(item));
    this.#changed.notify();
    return before - this.size;
  }

  /** Ends the channel. Readers get what is queued, and then `error` if there is one. */
  close(error?: unknown): void {
    this.#end ??= { error };
    this.#changed.notify();
  }

  /** Yields items until the channel is closed and empty, or `signal` aborts. */
  async *read(signal: AbortSignal): AsyncGenerator<T, void, undefined> {
    const mayGo = (): boolean => this.closed || this.size > 0;
    while (await this.#changed.until(mayGo, signal)) {
      while (this.size > 0 && !signal.aborted) {
        const taken = this.#items.splice(0, 1);
        this.#changed.notify();
        for (const item of taken) yield item;
      }
      if (this.#end && this.size === 0) {
        if (this.#end.error !== undefined) throw this.#end.error;
        return;
      }
    }
  }
}
