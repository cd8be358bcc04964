import type { DeliveryTerms } from "@weir/proto/weir/v1/session";

/** An overtaken packet is sent again after this long, and then at doubling intervals. */
const RESEND_AFTER_MS = 1_000;
/** The newest packet is sent again after this long without any receipt, in case the last ones were lost. */
const QUIET_MS = 5_000;
/** How long a packet may hold the stream up before its engram is taken for one that skips packets. */
const PRESUME_AFTER_MS = 30_000;
/** Once an engram is known to skip packets, how long it has to answer a resend. */
const ANSWER_MS = 500;

/** One more unfinished packet would end a Go receiver's session. */
const MAX_UNFINISHED = 4_096;

export interface SentPacket<T> {
  ordinal: bigint;
  partition: string;
  sequence: bigint;
  bytes: number;
  /** What to send again. */
  item: T;
}

interface OutstandingPacket<T> extends SentPacket<T> {
  state: "awaited" | "overtaken" | "done";
  overtakenAt: number;
  /** When it was first seen to be the newest awaited packet. The wait before its resend starts no earlier. */
  noticedAt?: number;
  resentAt?: number;
}

/**
 * Holds the packets that await a receipt, and turns receipts, in whatever order they come, into one ordinal
 * up to which all is finished. It is kept in memory: after a crash, delivery restarts from the ordinal that
 * was last acknowledged.
 *
 * A receipt that later ones have overtaken may be late, or lost. Sending the packet again tells which, since the
 * Go SDK repeats the receipt of a packet it has finished, and ignores a repeat of one it has not. If it dropped the
 * receipt from a full queue, it handles the packet again, so `weir connect` makes that queue large enough.
 */
export class ReceiptTracker<T> {
  /** Everything up to this ordinal is finished. */
  finished = 0n;
  readonly #terms: DeliveryTerms;
  readonly #onPresumed: () => void;
  readonly #outstanding: OutstandingPacket<T>[] = [];
  /** Awaited packets count against the window. Those that are overtaken, or done behind a gap, do not. */
  readonly #awaited = { messages: 0, bytes: 0 };
  readonly #behindGap = { messages: 0, bytes: 0 };

  /**
   * When the last receipt for a single packet came. Cumulative acks do not set it, since a later one makes up
   * for any that is lost.
   */
  #lastReceiptAt: number | undefined;
  #skipsPackets = false;

  constructor(terms: DeliveryTerms, onPresumed: () => void) {
    this.#terms = terms;
    this.#onPresumed = onPresumed;
  }

  get awaited(): boolean {
    return this.#outstanding.length > 0;
  }

  /** Whether a receipt could have been lost. */
  get inDoubt(): boolean {
    return this.#behindGap.messages > 0 || (this.awaited && this.#lastReceiptAt !== undefined);
  }

  /** Whether the window has room for a packet of this size. An empty window takes any one. */
  hasRoom(size: number): boolean {
    const { messages, bytes } = this.#awaited;
    const { windowMessages, windowBytes, bufferMessages } = this.#terms;
    if (this.#outstanding.length >= MAX_UNFINISHED) return false;
    return (
      messages === 0 ||
      (messages < (windowMessages || bufferMessages) && (windowBytes === 0 || bytes + size <= windowBytes))
    );
  }

  expect({ ordinal, partition, sequence, bytes, item }: SentPacket<T>): void {
    this.#outstanding.push({
      ordinal,
      partition: this.#partitionOf(partition),
      sequence,
      bytes,
      item,
      state: "awaited",
      overtakenAt: 0,
    });
    count(this.#awaited, bytes, 1);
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
    if (!cumulative) this.#lastReceiptAt = now;
    for (const each of this.#outstanding) {
      if (each.partition !== key) continue;
      if (each.sequence > sequence) break;
      this.#stopAwaiting(each, now);
      if (cumulative || each.sequence === sequence || !this.#terms.atLeastOnce) each.state = "done";
    }
    this.advance(now);
  }

  /** Takes the packets that `isDue` picks for finished, with no receipt. */
  waive(isDue: (item: T) => boolean, now: number): void {
    for (const each of this.#outstanding.filter(({ item }) => isDue(item))) {
      this.#stopAwaiting(each, now);
      each.state = "done";
    }
    this.advance(now);
  }

  /** The packets that are due to be sent again. */
  dueForResend(now: number): T[] {
    const backedUp = this.#isBackedUp();
    const due = this.#outstanding.filter(({ state, overtakenAt, resentAt }) => {
      if (state !== "overtaken") return false;
      if (resentAt === undefined) return backedUp || now - overtakenAt >= RESEND_AFTER_MS;
      return now - resentAt >= Math.max(resentAt - overtakenAt, RESEND_AFTER_MS);
    });
    const newest = this.#outstanding.findLast(({ state }) => state === "awaited");
    if (newest && this.#lastReceiptAt !== undefined) {
      newest.noticedAt ??= now;
      const quietSince = Math.max(this.#lastReceiptAt, newest.noticedAt);
      const last = Math.max(newest.resentAt ?? 0, quietSince);
      if (now - last >= Math.max(last - quietSince, QUIET_MS)) due.push(newest);
    }
    for (const each of due) each.resentAt = now;
    return due.map(({ item }) => item);
  }

  /**
   * Moves `finished` on. The Go SDK ignores gaps, so some engrams never send a receipt for a packet that they
   * skip. Such a packet is presumed finished only when waiting longer would stop the stream.
   */
  advance(now: number): void {
    const backedUp = this.#isBackedUp();
    let taken = 0;
    for (const { state, overtakenAt, resentAt, ordinal, bytes } of this.#outstanding) {
      if (state !== "done") {
        if (state === "awaited" || !backedUp || resentAt === undefined || now - resentAt < ANSWER_MS) break;
        if (!this.#skipsPackets && now - overtakenAt < PRESUME_AFTER_MS) break;
        this.#skipsPackets = true;
        this.#onPresumed();
      }
      count(this.#behindGap, bytes, -1);
      this.finished = ordinal;
      taken++;
    }
    this.#outstanding.splice(0, taken);
  }

  #stopAwaiting(packet: OutstandingPacket<T>, now: number): void {
    if (packet.state !== "awaited") return;
    count(this.#awaited, packet.bytes, -1);
    count(this.#behindGap, packet.bytes, 1);
    packet.state = "overtaken";
    packet.overtakenAt = now;
    packet.resentAt = undefined;
  }

  /** Whether half the buffer is stuck behind a missing receipt. */
  #isBackedUp(): boolean {
    const { bufferMessages, bufferBytes } = this.#terms;
    return (
      2 * this.#behindGap.messages >= Math.min(bufferMessages, MAX_UNFINISHED) ||
      2 * this.#behindGap.bytes >= bufferBytes
    );
  }

  #partitionOf(partition: string): string {
    return this.#terms.perPartition ? partition : "";
  }
}

function count(total: { messages: number; bytes: number }, bytes: number, sign: 1 | -1): void {
  total.messages += sign;
  total.bytes += sign * bytes;
}
