import { Blame } from "@weir/proto/weir/v1/dispatch";
import type { Assignment } from "@weir/proto/weir/v1/worker";

/**
 * A suspect's trial is over if its worker still answers this long after getting it. The next may then start.
 */
const TRIAL_MS = 1_000;
/** A turn that has failed a trial will probably bring the worker down again, so the others get this head start. */
const HEAD_START_MS = 500;

/**
 * Queues a worker's suspect turns: those that an earlier worker had when it was lost. Each goes on trial
 * alone, just after a heartbeat. So if this worker is lost too, it was alive when it got the turn, and that
 * turn is the likely cause. The queue ends with the worker's call, and WorkerLink gives its turns back.
 */
export class SuspectTurnQueue {
  readonly #assign: (assignment: Assignment) => void;
  readonly #ping: () => void;
  readonly #waiting: { assignment: Assignment; notBefore: number }[] = [];
  #onTrial: { id: bigint; since: number } | undefined;

  constructor(assign: (assignment: Assignment) => void, ping: () => void) {
    this.#assign = assign;
    this.#ping = ping;
  }

  add(assignment: Assignment, now: number): void {
    this.#waiting.push({ assignment, notBefore: now + (assignment.failedTrial ? HEAD_START_MS : 0) });
    if (!this.#onTrial) this.#ping();
  }

  onHeartbeat(now: number): void {
    if (this.#onTrial && now - this.#onTrial.since < TRIAL_MS) return;
    const fresh = this.#waiting.findIndex(({ assignment }) => !assignment.failedTrial);
    const index = fresh >= 0 ? fresh : this.#waiting.findIndex(({ notBefore }) => notBefore <= now);
    const next = index < 0 ? undefined : this.#waiting.splice(index, 1)[0]?.assignment;
    this.#onTrial = next && { id: next.id, since: now };
    if (next) this.#assign(next);
  }

  onFinished(id: bigint): void {
    if (this.#onTrial?.id !== id) return;
    this.#onTrial = undefined;
    if (this.#waiting.length > 0) this.#ping();
  }

  /** For an assignment that the worker had when it was lost. */
  blameOf(id: bigint): Blame {
    if (!this.#onTrial) return Blame.POSSIBLE;
    return this.#onTrial.id === id ? Blame.LIKELY : Blame.UNSPECIFIED;
  }
}
