/**
 * The turns of one step that wait for a worker to have a free slot, first come, first served. Each slot that
 * a worker announces wakes one turn. The slot is not reserved, so a woken turn that finds it taken joins
 * again at the front. The queue is only in memory: after a crash, turns are offered again and join a new one.
 */
export class SlotQueue {
  /** Turns that were woken, and found the slot taken. */
  readonly #front = new Set<() => void>();
  readonly #back = new Set<() => void>();
  /** The slots of the last announcement that nobody was waiting for. */
  #spare = { slots: 0, at: 0 };

  get isEmpty(): boolean {
    return this.#front.size + this.#back.size === 0;
  }

  /** Returns the function that leaves the queue. */
  join(onWoken: () => void, place: "front" | "back"): () => void {
    const waiting = place === "front" ? this.#front : this.#back;
    waiting.add(onWoken);
    return () => waiting.delete(onWoken);
  }

  /**
   * Claims a slot that was announced after `since`, when an offer was made that came back declined. That turn
   * was not yet in the queue to be woken, and would otherwise wait for the next announcement.
   */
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
