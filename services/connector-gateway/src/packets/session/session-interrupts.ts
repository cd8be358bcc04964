import { create } from "@bufbuild/protobuf";
import { type InterruptMark, latestInterrupt, ownInterrupt } from "@weir/packet";
import { type InboxCut, InboxCutSchema } from "@weir/proto/weir/v1/packet_log";
import { type InterruptReport, InterruptReportSchema } from "@weir/proto/weir/v1/session";

/** More than any client holds, and it keeps a report within its field. */
const MAX_DISCARDED = 1_000_000;
/** While the hub is away, nothing takes the report. */
const MAX_UNREPORTED = 64;

/** A client's request to interrupt steps. */
export interface InterruptRequest {
  steps: string[];
  /** Rises with each request of the producer. 0 if the client does not number them. */
  id: number;
  /** How many packets the producer had sent by then. */
  sent: number;
}

interface InterruptListener {
  tell(marks: readonly InterruptMark[]): void;
  /** For a client that does not say so itself: its next packets count as sent after this interrupt. */
  presumeHeard(number: number): void;
}

/**
 * What one session knows of the interrupts that have cut its step's inbox. It tells the client of each new one, and
 * reports to the hub when the client has heard. A client that follows interrupts says so itself. Any other is told only
 * of those that name its step while it is connected, and counts as having heard at once. A new session learns all of it
 * again from the hub.
 */
export class SessionInterrupts {
  cuts: readonly InboxCut[] = [];
  /** The number of the latest cut. */
  latest = 0;
  readonly #clientFollows: boolean;
  readonly #listener: InterruptListener;
  #opening = true;
  #heard = { now: 0, reported: 0 };
  #discarded = 0;
  #sent: InboxCut[] = [];

  constructor(clientFollows: boolean, listener: InterruptListener) {
    this.#clientFollows = clientFollows;
    this.#listener = listener;
  }

  get hasReport(): boolean {
    return this.#heard.now > this.#heard.reported || this.#discarded > 0 || this.#sent.length > 0;
  }

  /** Takes the inbox's cuts, when all up to `sentThrough` has been sent. True if there is a new one. */
  take(cuts: readonly InboxCut[], sentThrough: bigint): boolean {
    const number = latestInterrupt(cuts);
    const isNamed = !this.#opening && ownInterrupt(cuts) > ownInterrupt(this.cuts);
    this.#opening = false;
    // A hub that has restarted may have made the same cut again, at another ordinal.
    if (number >= this.latest) this.cuts = cuts;
    if (number <= this.latest) return false;
    this.latest = number;
    this.#sent = [
      ...this.#sent.slice(-MAX_UNREPORTED),
      create(InboxCutSchema, { number, ordinal: sentThrough }),
    ];
    if (this.#clientFollows) {
      this.#listener.tell(cuts);
    } else {
      if (isNamed) this.#listener.tell([{ sender: "", number: ownInterrupt(cuts) }]);
      this.#listener.presumeHeard(ownInterrupt(cuts));
      this.onHeard(number, 0);
    }
    return true;
  }

  onHeard(number: number, discarded: number): void {
    this.#heard.now = Math.max(this.#heard.now, Math.min(number, this.latest));
    if (this.latest > 0) this.#discarded = Math.min(this.#discarded + discarded, MAX_DISCARDED);
  }

  /** What to tell the hub in a sync. It counts as reported from then on. */
  report(): InterruptReport | undefined {
    if (this.latest === 0) return undefined;
    const report = { heard: this.#heard.now, discarded: this.#discarded, sent: this.#sent };
    this.#heard.reported = this.#heard.now;
    this.#discarded = 0;
    this.#sent = [];
    return create(InterruptReportSchema, report);
  }
}
