/** The turns of one step that wait for a worker to have a free slot, first come, first served. */
export class SlotQueue {
  /** Those that were called, and found the slot taken. */
  readonly #front = new Set<() => void>();
  readonly #back = new Set<() => void>();
  /** The slots of the last announcement that nobody was waiting for. */
  #spare = { slots: 0, at: 0 };

  get isEmpty(): boolean {
    return this.#front.size + this.#back.size === 0;
  }

  /** Returns the function that leaves the line. */
  join(onWoken: () => void, place: "front" | "back"): () => void {
    const waiting = place === "front" ? this.#front : this.#back;
    waiting.add(onWoken);
    return () => waiting.delete(onWoken);
  }

  /** Claims a slot that was announced while an offer, made at `since`, was on its way back. */
  claimSpare(since: number): boolean {
    return this.#spare.at >= since && this.#spare.slots-- > 0;
  }

  wake(slots: number): void {
    let left = slots;
    for (const waiting of [this.#front, this.#back]) {
      for (const onWoken of waiting) {
        if (left === 0) break;
        left--;
        waiting.delete(onWoken);
        onWoken();
      }
    }
    this.#spare = { slots: left, at: performance.now() };
  }
}
