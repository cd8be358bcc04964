import { Notifier, pause } from "@weir/tasks";

/** On average. It gathers a busy run's events, and runs that began together must not all do their chores at once. */
const SOON_MS = 250;
/** Far below the longest delay that `setTimeout` honours. */
const LONGEST_MS = 3_600_000;

/** Wakes a run for its chores: soon after something has happened to it, or at its next deadline. */
export class ChoreTimer {
  readonly #changed = new Notifier();
  #wakeRequested = false;

  /** Something has happened. It is cheap enough to call for every packet. */
  wakeSoon(): void {
    if (this.#wakeRequested) return;
    this.#wakeRequested = true;
    this.#changed.notify();
  }

  /** Waits until `deadline`, in Unix milliseconds, or for a moment after a touch or a deadline that has passed. */
  async wait(deadline: number, signal: AbortSignal): Promise<void> {
    const untilDeadline = Math.min(deadline - Date.now(), LONGEST_MS);
    const wakeRequested = (): boolean => this.#wakeRequested;
    if (untilDeadline > 0 && !(await this.#changed.until(wakeRequested, signal, untilDeadline))) return;
    await pause(SOON_MS * (0.5 + Math.random()), signal);
    this.#wakeRequested = false;
  }
}
