import type { Notifier } from "@weir/tasks";
import type { SlotQueue } from "../workers/slot-queue.ts";
import { NO_LOSSES, type WorkerLosses } from "./retry-policy.ts";

/** The longest delay that `setTimeout` honours. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

type AttemptState =
  { kind: "ready" | "woken" | "offered" } | { kind: "queued" | "backing-off"; cancelWait: () => void };

/**
 * Retry state of a subscription's next turn: its failed attempts, its lost workers, and what it waits for.
 * It outlives a TurnRunner, so that a run that waits or is read again keeps its counts. It is only in memory,
 * so the counts start over after a crash, or when the run moves to another dispatcher.
 *
 * - `ready`: it may be offered, unless other turns are already queued for a worker's slot.
 * - `offered`: a batch is on its way to a worker, or is being run and committed.
 * - `queued`: it waits in the step's SlotQueue, because the workers are full.
 * - `woken`: a worker has announced a free slot for it, so its next offer goes ahead of the queue.
 * - `backing-off`: an attempt failed, and a timer will make it `ready` again.
 */
export class RetryState {
  /** How often the turn failed, or its assignment or result was refused. */
  attempts = 0;
  losses: WorkerLosses = NO_LOSSES;
  /** How often it was offered to a worker whose version of the step does not subscribe to it. */
  mismatches = 0;
  /** How many of the next turns are offered one at a time, to find the one that made a batch fail. */
  unbatchedTurns = 0;
  readonly #changed: Notifier;
  #revision: bigint | undefined;
  #state: AttemptState = { kind: "ready" };

  constructor(changed: Notifier) {
    this.#changed = changed;
  }

  get isOffered(): boolean {
    return this.#state.kind === "offered";
  }

  get isWaiting(): boolean {
    return this.#state.kind === "queued" || this.#state.kind === "backing-off";
  }

  /** Whether it has counted towards a dead letter. If it were dropped then, a failing turn could be tried without end. */
  get hasFailures(): boolean {
    return this.attempts > 0 || this.losses.possible > 0;
  }

  /** The counts are about one turn, so they start over when a commit gives the subscription a new revision. */
  resetForRevision(revision: bigint): void {
    if (revision === this.#revision) return;
    this.#revision = revision;
    this.attempts = 0;
    this.losses = NO_LOSSES;
    this.mismatches = 0;
    this.unbatchedTurns = Math.max(this.unbatchedTurns - 1, 0);
  }

  beginOffer(): void {
    this.#state = { kind: "offered" };
  }

  endOffer(): void {
    this.#state = { kind: "ready" };
  }

  backOff(ms: number): void {
    const timer = setTimeout(() => this.endWait(), Math.min(ms, LONGEST_TIMER_MS));
    this.#state = { kind: "backing-off", cancelWait: () => clearTimeout(timer) };
  }

  waitForSlot(queue: SlotQueue, place: "front" | "back"): void {
    const cancelWait = queue.join(() => {
      this.markWoken();
      this.#changed.notify();
    }, place);
    this.#state = { kind: "queued", cancelWait };
  }

  markWoken(): void {
    this.#state = { kind: "woken" };
  }

  /** Whether it was `woken`. That is good for one offer, so it is `ready` afterwards. */
  consumeWakeUp(): boolean {
    if (this.#state.kind !== "woken") return false;
    this.#state = { kind: "ready" };
    return true;
  }

  endWait(): void {
    if ("cancelWait" in this.#state) {
      this.#state.cancelWait();
      this.#state = { kind: "ready" };
    }
    this.#changed.notify();
  }
}
