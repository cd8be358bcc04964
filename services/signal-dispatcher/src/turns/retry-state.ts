import type { Notifier } from "@weir/tasks";
import type { Line } from "../workers/slot-queue.ts";
import { type Losses, NO_LOSSES } from "./retry-policy.ts";

/** The longest delay that `setTimeout` honours. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** How a subscription's next turn has fared, and what it waits for. It lasts while its run is set aside. */
export class Standing {
  attempts = 0;
  losses: Losses = NO_LOSSES;
  /** How often it was offered to a worker whose version of the step does not subscribe to it. */
  mismatches = 0;
  /** How many turns go one at a time, to find the one that spoils a batch. */
  singly = 0;
  /** Its line has called it, so it need not wait behind the others. */
  called = false;
  /** A worker has it. */
  running = false;
  readonly #changed: Notifier;
  #revision: bigint | undefined;
  #stopWaiting: (() => void) | undefined;

  constructor(changed: Notifier) {
    this.#changed = changed;
  }

  get isWaiting(): boolean {
    return this.#stopWaiting !== undefined;
  }

  /** Whether forgetting it would let a failing turn be tried without end. */
  get hasRecord(): boolean {
    return this.attempts > 0 || this.losses.possible > 0;
  }

  /** The counts are about one turn, so they start over when the subscription moves on. */
  moveTo(revision: bigint): void {
    if (revision === this.#revision) return;
    this.#revision = revision;
    this.attempts = 0;
    this.losses = NO_LOSSES;
    this.mismatches = 0;
    this.singly = Math.max(this.singly - 1, 0);
  }

  waitFor(ms: number): void {
    const timer = setTimeout(() => this.endWait(), Math.min(ms, LONGEST_TIMER_MS));
    this.#stopWaiting = (): void => clearTimeout(timer);
  }

  waitIn(line: Line, place: "ahead" | "behind"): void {
    this.#stopWaiting = line.join(() => {
      this.called = true;
      this.endWait();
    }, place);
  }

  endWait(): void {
    this.#stopWaiting?.();
    this.#stopWaiting = undefined;
    this.#changed.notify();
  }
}
