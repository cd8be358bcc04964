/** Busy means more than this many writes in one period. One voice stream makes one. */
const BUSY_WRITES = 16;
const PERIOD_MS = 20;
const GATHER_MS = 3;

/**
 * Decides when the next write to an ingress log may start, from how many writes there were in the last few
 * milliseconds. It holds no packets.
 *
 * A quiet gateway writes at once. A busy one starts the writes of all its logs together every few milliseconds, so that
 * they share system calls and wake-ups here, in the broker and in the hub.
 */
export class WriteBatcher {
  #periodStart = 0;
  #writes = 0;
  #wasBusy = false;
  #next: Promise<void> | undefined;

  next(): Promise<void> {
    const now = performance.now();
    if (now - this.#periodStart > PERIOD_MS) {
      this.#wasBusy = this.#writes > BUSY_WRITES && now - this.#periodStart < 2 * PERIOD_MS;
      this.#periodStart = now;
      this.#writes = 0;
    }
    this.#writes++;
    this.#next ??= new Promise((resolve) => {
      const go = (): void => {
        this.#next = undefined;
        resolve();
      };
      // Even a quiet one lets the packets that arrived in the same read join the first.
      if (this.#wasBusy) setTimeout(go, GATHER_MS);
      else setImmediate(go);
    });
    return this.#next;
  }
}
