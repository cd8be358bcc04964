import { Code, ConnectError } from "@connectrpc/connect";

const TICK_MS = 1_000;
/** Callers give up on a frozen process after about this long, and make their call elsewhere. */
const LONG_PAUSE_MS = 5_000;

/**
 * Notices that this process was frozen, from a timer that ticks late. It holds only the time of the last tick, and
 * knows of no pause from before its own start.
 */
export class PauseDetector {
  #lastTick = Date.now();
  /** After a freeze, Node runs timers before it reads sockets. This stays set for one more tick, while the waiting calls are read. */
  #thawing = false;
  readonly #timer = setInterval(() => {
    this.#thawing = this.#isPaused();
    this.#lastTick = Date.now();
  }, TICK_MS).unref();

  /**
   * Throws UNAVAILABLE for a call that may have waited out a freeze. Its caller may have made it elsewhere and gone on,
   * and carried out now, it would undo what came after. A caller that still waits just tries again.
   */
  refuseIfStale(): void {
    if (this.#thawing || this.#isPaused())
      throw new ConnectError("the service was paused while this call waited. Try again", Code.Unavailable);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  /** By the wall clock, because the monotonic one stands still while a machine is suspended. */
  #isPaused(): boolean {
    return Date.now() - this.#lastTick > LONG_PAUSE_MS;
  }
}
