/** The turns of one step that wait for a worker to have a free slot, first come, first served. */
export class Line {
  /** Those that were called, and found the slot taken. */
  readonly #ahead = new Set<() => void>();
  readonly #behind = new Set<() => void>();
  /** The slots of the last announcement that nobody was waiting for. */
  #spare = { slots: 0, at: 0 };

  get isEmpty(): boolean {
    return this.#ahead.size + this.#behind.size === 0;
  }

  /** Returns the function that leaves the line. */
  join(onCalled: () => void, place: "ahead" | "behind"): () => void {
    const waiting = place === "ahead" ? this.#ahead : this.#behind;
    waiting.add(onCalled);
    return () => waiting.delete(onCalled);
  }

  /** Claims a slot that was announced while an offer, made at `since`, was on its way back. */
  claimSpare(since: number): boolean {
    return this.#spare.at >= since && this.#spare.slots-- > 0;
  }

  call(slots: number): void {
    let left = slots;
    for (const waiting of [this.#ahead, this.#behind]) {
      for (const onCalled of waiting) {
        if (left === 0) break;
        left--;
        waiting.delete(onCalled);
        onCalled();
      }
    }
    this.#spare = { slots: left, at: performance.now() };
  }
}
