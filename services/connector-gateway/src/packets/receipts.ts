import type { DeliveryTerms } from "@weir/proto/weir/v1/session";

/**
 * A receipt that later ones have overtaken may be late, or lost: the Go SDK drops receipts when its
 * queue is full. After this long it counts as lost, and its packet as finished.
 */
const OVERTAKEN_MS = 5_000;

/** One more unfinished packet would end a Go receiver's session. */
const MAX_UNFINISHED = 4_096;

export interface Sent {
  ordinal: bigint;
  partition: string;
  sequence: bigint;
  bytes: number;
}

interface Outstanding extends Sent {
  done: boolean;
  overtakenAt?: number;
}

/** Turns an engram's receipts, in whatever order they come, into one ordinal up to which all is finished. */
export class Receipts {
  /** Everything up to this ordinal is finished. */
  finished = 0n;
  readonly #terms: DeliveryTerms;
  readonly #maxMessages: number;
  readonly #outstanding: Outstanding[] = [];
  #bytes = 0;
  #doneOutOfOrder = 0;

  constructor(terms: DeliveryTerms) {
    this.#terms = terms;
    this.#maxMessages = Math.min(terms.windowMessages || terms.bufferMessages, MAX_UNFINISHED);
  }

  get awaited(): boolean {
    return this.#outstanding.length > 0;
  }

  /** Whether the window has room for a packet of this size. An empty window takes any one. */
  hasRoom(bytes: number): boolean {
    const { length } = this.#outstanding;
    const { windowBytes } = this.#terms;
    return (
      length === 0 ||
      (length < this.#maxMessages && (windowBytes === 0 || this.#bytes + bytes <= windowBytes))
    );
  }

  expect(sent: Sent): void {
    this.#outstanding.push({ ...sent, partition: this.#partitionOf(sent.partition), done: false });
    this.#bytes += sent.bytes;
  }

  /** Everything up to `ordinal` that is not expected needs no receipt. */
  skipTo(ordinal: bigint): void {
    const last = this.#outstanding.at(-1);
    if (last && last.ordinal < ordinal) last.ordinal = ordinal;
    else if (!last && this.finished < ordinal) this.finished = ordinal;
  }

  /** A receipt for one packet, or with `cumulative` for all of its partition up to it. */
  receive(partition: string, sequence: bigint, cumulative: boolean, now: number): void {
    const key = this.#partitionOf(partition);
    for (const each of this.#outstanding) {
      if (each.partition !== key) continue;
      if (each.sequence > sequence) break;
      if (each.done) continue;
      if (cumulative || each.sequence === sequence) {
        each.done = true;
        this.#doneOutOfOrder++;
      } else {
        each.overtakenAt ??= now;
      }
    }
    this.advance(now);
  }

  /** Moves `finished` on. It stops waiting for an overtaken receipt early if that would stall the stream. */
  advance(now: number): void {
    const crowded = Math.min(this.#maxMessages, this.#terms.bufferMessages) / 2;
    let count = 0;
    for (const { done, overtakenAt, ordinal, bytes } of this.#outstanding) {
      const lost =
        overtakenAt !== undefined && (now - overtakenAt >= OVERTAKEN_MS || this.#doneOutOfOrder >= crowded);
      if (!done && !lost) break;
      if (done) this.#doneOutOfOrder--;
      this.finished = ordinal;
      this.#bytes -= bytes;
      count++;
    }
    this.#outstanding.splice(0, count);
  }

  #partitionOf(partition: string): string {
    return this.#terms.perPartition ? partition : "";
  }
}
