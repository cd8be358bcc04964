import { Blame } from "@weir/proto/weir/v1/dispatch";
import type { Assignment } from "@weir/proto/weir/v1/worker";

/** A worker that still answers this long after it got a suspect makes way for the next. */
const TRIAL_MS = 1_000;

/**
 * Gives a worker its suspect turns one at a time, each just after a heartbeat. So if the worker is lost,
 * it was alive when it got the turn, and no other suspect can have been the cause.
 */
export class Suspects {
  readonly #assign: (assignment: Assignment) => void;
  readonly #ping: () => void;
  readonly #waiting: Assignment[] = [];
  #onTrial: { id: bigint; since: number } | undefined;

  constructor(assign: (assignment: Assignment) => void, ping: () => void) {
    this.#assign = assign;
    this.#ping = ping;
  }

  add(assignment: Assignment): void {
    this.#waiting.push(assignment);
    if (!this.#onTrial) this.#ping();
  }

  onHeartbeat(now: number): void {
    if (this.#onTrial && now - this.#onTrial.since < TRIAL_MS) return;
    const next = this.#waiting.shift();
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
