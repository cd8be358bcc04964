import type { MessageInitShape } from "@bufbuild/protobuf";
import type { PacketStamp } from "@weir/packet";
import type { FlowControlSchema } from "@weir/proto/transport/v1/control";

/**
 * How many partitions are remembered, to recognise a redelivery. One with unfinished packets is never
 * forgotten.
 */
const REMEMBERED_PARTITIONS = 4_096;
/** The most that one FlowControl message may list. */
const ACKS_PER_MESSAGE = 256;

interface PacketPosition {
  partition: string;
  sequence: bigint;
  stamp: PacketStamp;
}

export interface PendingPacket extends PacketPosition {
  /** Its place in the handler's input, from 1. */
  place?: number;
  /**
   * Set by `done()`: how many packets the engram had sent by then. The receipt waits until those are stored.
   */
  sentWhenDone?: number;
}

/**
 * The packets that an engram has received and not yet acknowledged, in order, with the highest sequence seen
 * and finished in each partition. Receipts are cumulative, so one is due only when its packet and all before
 * it are finished. The queue outlasts a reconnect, so a packet that is delivered again does not reach the
 * handler twice. After a crash it starts empty, and under `at_least_once` the unacknowledged packets come
 * again.
 */
export class ReceiptQueue {
  readonly #partitions = new Map<string, { seen: bigint; finished: bigint }>();
  readonly #pending: PendingPacket[] = [];
  readonly #unsent = new Map<string, bigint>();

  /** The packet that every later receipt waits for, if the handler has yet to call it done. */
  get blocker(): PendingPacket | undefined {
    const [first] = this.#pending;
    return first?.sentWhenDone === undefined ? first : undefined;
  }

  /**
   * Records a received packet. Returns undefined for one that was seen before. If that one is finished
   * already, the gateway must have missed its receipt, so the receipt is queued again.
   */
  admit({ partition, sequence, stamp }: PacketPosition): PendingPacket | undefined {
    const state = this.#partitions.get(partition) ?? { seen: 0n, finished: 0n };
    if (sequence <= state.seen) {
      if (sequence <= state.finished) this.#unsent.set(partition, state.finished);
      return undefined;
    }
    this.#partitions.delete(partition);
    state.seen = sequence;
    this.#partitions.set(partition, state);
    if (this.#partitions.size > REMEMBERED_PARTITIONS) this.#forgetOldest();
    const pending = { partition, sequence, stamp };
    this.#pending.push(pending);
    return pending;
  }

  /** Counts as finished the packets that an interrupt has discarded, whatever the handler does with them. */
  waive(isDiscarded: (stamp: PacketStamp) => boolean): void {
    for (const pending of this.#pending) if (isDiscarded(pending.stamp)) pending.sentWhenDone = 0;
  }

  /** Whether `takeAcks` would return a receipt, given how many of the engram's own packets are stored. */
  hasUnsent(stored: number): boolean {
    return this.#unsent.size > 0 || isFinished(this.#pending[0], stored);
  }

  /**
   * Cumulative acknowledgements of the packets that are finished with none unfinished before them.
   * A packet is finished when it is done and what the engram made of it is stored.
   */
  takeAcks(stored: number): MessageInitShape<typeof FlowControlSchema> {
    const unfinished = this.#pending.findIndex((pending) => !isFinished(pending, stored));
    for (const { partition, sequence } of this.#pending.splice(
      0,
      unfinished < 0 ? this.#pending.length : unfinished,
    )) {
      const state = this.#partitions.get(partition);
      if (state) state.finished = sequence;
      this.#unsent.set(partition, sequence);
    }
    const partitionAcks = [...this.#unsent]
      .slice(0, ACKS_PER_MESSAGE)
      .map(([partition, ack]) => ({ partition, ack }));
    let highest = 0n;
    for (const { partition, ack } of partitionAcks) {
      this.#unsent.delete(partition);
      if (ack > highest) highest = ack;
    }
    // The gateway reads `ack` if the stream has one numbering, and `partitionAcks` if each partition has its own.
    return { ack: highest, partitionAcks };
  }

  #forgetOldest(): void {
    for (const [partition, { seen, finished }] of this.#partitions) {
      if (this.#partitions.size <= REMEMBERED_PARTITIONS || finished < seen) return;
      this.#partitions.delete(partition);
    }
  }
}

function isFinished(pending: PendingPacket | undefined, stored: number): boolean {
  return pending?.sentWhenDone !== undefined && pending.sentWhenDone <= stored;
}
