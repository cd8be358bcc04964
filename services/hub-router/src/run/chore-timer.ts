import { Notifier, pause } from "@weir/tasks";

/**
 * The average wait after `wakeSoon`. It lets one round of chores cover many events of a busy run. It is randomised,
 * so that runs which began together do not all do their chores at once.
 */
const SOON_MS = 250;
/** Far below the longest delay that `setTimeout` honours. */
const LONGEST_MS = 3_600_000;

/**
 * Wakes a run's StoryRunController for its chores: soon after something has happened, or at the next deadline. A
 * request made while the chores are running is kept for the next `wait`, so none is missed. Nothing is stored,
 * because a hub does a run's chores as soon as it has loaded it.
 */
export class ChoreTimer {
  readonly #changed = new Notifier();
  #wakeRequested = false;

  /** Asks for a round of chores. It is cheap enough to call for every packet. */
  wakeSoon(): void {
    if (this.#wakeRequested) return;
    this.#wakeRequested = true;
    this.#changed.notify();
  }

  /**
   * Waits until `deadline`, in Unix milliseconds. After `wakeSoon`, or if the deadline has passed, it waits about 250
   * ms.
   */
  async wait(deadline: number, signal: AbortSignal): Promise<void> {
    const untilDeadline = Math.min(deadline - Date.now(), LONGEST_MS);
    const wakeRequested = (): boolean => this.#wakeRequested;
    if (untilDeadline > 0 && !(await this.#changed.until(wakeRequested, signal, untilDeadline))) return;
    await pause(SOON_MS * (0.5 + Math.random()), signal);
    this.#wakeRequested = false;
  }
}
