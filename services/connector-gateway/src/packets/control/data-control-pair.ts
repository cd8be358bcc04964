import type { InterruptMark, Packet } from "@weir/packet";
import { StepStage } from "@weir/proto/weir/v1/session";
import { Notifier } from "@weir/tasks";
import type { LinkState, StepSession } from "../session/step-session.ts";
import { type Direction, ObservedCapabilities } from "./observed-capabilities.ts";

/**
 * The state that an engram's Data call and its Control call share: Data's session writes it, and Control
 * reports it to the client. Either call may come first. Only the newest session's reports count, so one that
 * is still closing cannot overwrite its successor's. After a failure, the client's next calls get a new pair.
 */
export class DataControlPair {
  readonly changed: Notifier = new Notifier();
  session: StepSession | undefined;
  /** How many of the Data call's packets are stored. */
  stored = 0;
  /** Undefined before the session has opened. */
  link: LinkState | undefined;
  paused = false;
  /** How far the step has ended: as the client has asked, and as the hub has stored it. */
  wantedStage: StepStage = StepStage.UNSPECIFIED;
  stage: StepStage = StepStage.UNSPECIFIED;
  /** What the client is to know of interrupts. */
  interrupts: readonly InterruptMark[] | undefined;
  readonly capabilities: ObservedCapabilities = new ObservedCapabilities();
  /** Why the Data call failed. Control ends with it too, for a client that is not reading Data. */
  failure: unknown;
  /** Which directions the client has left open. A closed one holds its packets back, and discards none. */
  readonly open: Record<Direction, boolean> = { upstream: true, downstream: true };

  /** Records an update from `session`, unless a newer session has taken its place. */
  report(
    session: StepSession,
    update: Partial<Pick<DataControlPair, "stored" | "link" | "paused" | "stage" | "interrupts" | "session">>,
  ): void {
    if (session !== this.session) return;
    Object.assign(this, update);
    this.changed.notify();
  }

  fail(error: unknown): void {
    this.failure ??= error;
    this.changed.notify();
  }

  setOpen(open: Partial<DataControlPair["open"]>): void {
    Object.assign(this.open, open);
    this.session?.changed.notify();
  }

  askFor(stage: StepStage): void {
    if (stage > this.wantedStage) this.wantedStage = stage;
    this.session?.changed.notify();
  }

  observe(direction: Direction, message: Packet): void {
    if (this.capabilities.observe(direction, message)) this.changed.notify();
  }
}

/**
 * This gateway's pairs, by step and pair header. A pair is kept while one of its calls is open, and a failed
 * one is never joined. They are in memory, so a client's Data and Control calls must reach the same gateway.
 */
export class DataControlPairs {
  readonly #pairs = new Map<string, { pair: DataControlPair; calls: number }>();

  /** Runs one call as a member of its pair. */
  async join(key: string, call: (pair: DataControlPair) => Promise<void>): Promise<void> {
    const known = this.#pairs.get(key);
    const entry =
      known && known.pair.failure === undefined ? known : { pair: new DataControlPair(), calls: 0 };
    this.#pairs.set(key, entry);
    entry.calls++;
    try {
      await call(entry.pair);
    } finally {
      if (--entry.calls === 0 && this.#pairs.get(key) === entry) this.#pairs.delete(key);
    }
  }
}
