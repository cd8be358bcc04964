import { Notifier, type Task, together } from "@weir/tasks";

/** Time for a healthy receiver to answer, so that hooks keep their order unless one hangs. */
const LONGEST_WAIT_MS = 3_000;

/**
 * Decides when blocking hooks stop waiting for non-blocking ones. That is from when some transition has been held up
 * for a third of the grace period, or three seconds if that is less, until the transition goes on.
 */
export class Overtaking {
  readonly #waitMs: number;
  readonly #changed = new Notifier();
  #overdue = 0;

  constructor(graceMs: number) {
    this.#waitMs = Math.min(graceMs / 3, LONGEST_WAIT_MS);
  }

  /** A transition begins to wait for its blocking hooks. Returns the function to call when they have ended. */
  begin(onOverdue: () => void): () => void {
    let counted = 0;
    const timer = setTimeout(() => {
      counted = 1;
      this.#overdue++;
      onOverdue();
      this.#changed.notify();
    }, this.#waitMs);
    return () => {
      clearTimeout(timer);
      this.#overdue -= counted;
      counted = 0;
    };
  }

  /** The result of `wait`, or undefined once a transition is overdue. That aborts the signal of `wait`. */
  async unlessOverdue<T>(
    signal: AbortSignal,
    wait: (signal: AbortSignal) => Promise<T>,
  ): Promise<T | undefined> {
    if (this.#overdue > 0) return undefined;
    let result: T | undefined;
    const waiting: Task = async (each) => {
      result = await wait(each);
    };
    await together(signal, [waiting, (each) => this.#changed.until(() => this.#overdue > 0, each)]);
    return result;
  }
}
