const TICK_MS = 500;

/**
 * Calls `onSilent` once, when a worker has sent nothing for `limitMs`. It counts timer ticks and not elapsed
 * time: a gateway that was frozen or busy runs its timers before it reads its sockets, and would otherwise
 * cut off workers whose messages are waiting to be read.
 */
export class SilenceTimer {
  readonly #ticker: NodeJS.Timeout;
  #silentMs = 0;
  #paused = false;

  constructor(limitMs: number, onSilent: () => void) {
    this.#ticker = setInterval(() => {
      if (!this.#paused) this.#silentMs += TICK_MS;
      // The first tick may come just after a message, so it does not count.
      if (this.#silentMs <= limitMs) return;
      this.stop();
      onSilent();
    }, TICK_MS);
  }

  onMessage(): void {
    this.#silentMs = 0;
  }

  /** While the gateway waits for `work` it reads nothing, so the worker cannot be heard. */
  async pauseFor(work: Promise<void>): Promise<void> {
    this.#paused = true;
    await work.finally(() => {
      this.#paused = false;
    });
  }

  stop(): void {
    clearInterval(this.#ticker);
  }
}
