import { create } from "@bufbuild/protobuf";
import type { StreamMessage } from "@weir/broker";
import { type Outgoing, type Packet, scanPlain } from "@weir/packet";
import { isGone, readBatches } from "@weir/packet-log";
import type { FlowControl } from "@weir/proto/transport/v1/control";
import type { Delivery } from "@weir/proto/weir/v1/packet_log";
import { type DeliveryTerms, type SessionStatus, SessionStatusSchema } from "@weir/proto/weir/v1/session";
import { messageOf, type Notifier, pause } from "@weir/tasks";
import type { PacketContext } from "../packet-context.ts";
import type { Identity } from "../session/step-identity.ts";
import { BatchAcks } from "./consumer-acks.ts";
import { forWire } from "./framing.ts";
import { Stamp } from "./packet-addresser.ts";
import { Receipts } from "./receipt-tracker.ts";

const GAP_CHECK_MS = 100;
/** While a receipt is in doubt the clock is read at every check, so a longer step means that the process was frozen. */
const LONGEST_CLOCK_STEP_MS = 1_000;

/** A way to the client that takes encoded packets. */
export interface PlainSink {
  /** False if the sender should now wait for room. */
  pushEncoded(message: Outgoing): boolean;
  untilRoom(signal: AbortSignal): Promise<unknown>;
}

/** Whoever the packets are for. */
export interface Receiver {
  plain?: PlainSink;
  /** Whether it paces a step under `flowControl.mode: credits` by grants, and so need not send receipts for that. */
  grantsCredit: boolean;
  /** Whether it will take a packet of this size now. Notify the session when that may have changed. */
  accepts(bytes: number): boolean;
  /** A message in the form that this kind of client understands. */
  shape(message: Packet): Packet;
  /** Resolves when the packets of one message are on their way, which takes as long as the client is slow. */
  deliver(packets: Packet[], signal: AbortSignal): Promise<unknown>;
}

/** A step's inbox on its way to the engram, and the engram's receipts on their way back. */
export class Outlet {
  readonly #context: PacketContext;
  readonly #identity: Identity;
  readonly #needsReceipts: boolean;
  readonly #terms: DeliveryTerms;
  readonly #changed: Notifier;
  readonly #receiver: Receiver;
  readonly #stamp: Stamp;
  readonly #receipts: Receipts<Delivery>;
  readonly #acks: BatchAcks;
  #status: SessionStatus = create(SessionStatusSchema);
  /** The last ordinal sent or skipped. It outlasts a change of consumer. */
  #sent = 0n;
  #sentBytes = 0;
  #presumed = 0;
  readonly #clock = { readAt: performance.now(), time: 0 };
  /** Of the last plain packet. The first of each format is decoded, for the capabilities that it shows. */
  #format = 0;
  #reported = { acked: 0n, sentBytes: 0, drained: false };

  constructor(
    context: PacketContext,
    identity: Identity,
    terms: DeliveryTerms,
    changed: Notifier,
    receiver: Receiver,
  ) {
    const granted = receiver.grantsCredit && terms.creditMessages + terms.creditBytes > 0;
    this.#needsReceipts = terms.atLeastOnce || (terms.sequenced && terms.windowMessages > 0 && !granted);
    this.#context = context;
    this.#identity = identity;
    this.#terms = terms;
    this.#changed = changed;
    this.#receiver = receiver;
    this.#stamp = new Stamp(identity, terms);
    this.#receipts = new Receipts(terms, () => {
      context.counts.presumed.inc();
      if (this.#presumed++ > 0) return;
      const about = { run: identity.run.name, step: identity.step };
      context.log.warn(about, "the step leaves packets unfinished; from now on it is not waited for");
    });
    this.#acks = new BatchAcks(terms);
  }

  /** The inbox may forget everything up to this ordinal. */
  get acked(): bigint {
    return this.#terms.atLeastOnce ? this.#receipts.finished : this.#sent;
  }

  get awaitsReceipts(): boolean {
    return this.#receipts.awaited;
  }

  /** A newer session waits, and may now take over. */
  get #drained(): boolean {
    return this.#status.draining && !this.awaitsReceipts;
  }

  get hasNews(): boolean {
    return this.acked > this.#reported.acked;
  }

  /** Someone may be waiting: a newer session, or a producer for the quarter of the buffer that could be freed. */
  get hasUrgentNews(): boolean {
    if (this.#drained && !this.#reported.drained) return true;
    const { bufferMessages, bufferBytes } = this.#terms;
    const messages = Number(this.acked - this.#reported.acked);
    return (
      this.hasNews &&
      (4 * messages >= bufferMessages || 4 * (this.#sentBytes - this.#reported.sentBytes) >= bufferBytes)
    );
  }

  /** What to tell the hub. */
  report(): { acked: bigint; drained: boolean } {
    this.#onProgress();
    this.#reported = { acked: this.acked, sentBytes: this.#sentBytes, drained: this.#drained };
    return { acked: this.acked, drained: this.#drained };
  }

  setStatus(status: SessionStatus): void {
    this.#status = status;
    this.#changed.notify();
  }

  receive(partition: string, sequence: bigint): void {
    this.#receipts.receive(partition, sequence, false, this.#now());
    this.#onProgress();
  }

  acknowledge({ ack, partitionAcks }: FlowControl): void {
    const listed = this.#terms.perPartition && partitionAcks.length > 0;
    for (const each of listed ? partitionAcks : [{ partition: "", ack }]) {
      this.#receipts.receive(each.partition, each.ack, true, this.#now());
    }
    this.#onProgress();
  }

  /** Delivers what one consumer reads, until `signal` aborts or the consumer fails. */
  async run(groups: AsyncIterable<StreamMessage[]>, signal: AbortSignal): Promise<void> {
    const batches = readBatches(groups, ({ data }, error) => this.#reportUnreadable(data, error));
    try {
      for await (const { batch, message } of batches) {
        for (const delivery of batch.deliveries) {
          if (!this.#isDue(delivery)) await this.#changed.until(() => this.#isDue(delivery), signal);
          if (signal.aborted) return;
          const sending = this.#isSpent(delivery)
            ? this.#skipTo(delivery.ordinal)
            : this.#send(delivery, signal);
          if (sending) await sending;
        }
        const through = batch.cursor.ordinal;
        this.#skipTo(through);
        this.#acks.add({ through, deliveries: batch.deliveries.length, message });
        this.#onProgress();
      }
    } finally {
      this.#acks.reset();
    }
  }

  /** Sends a packet again when its receipt is overdue, to learn whether that was lost. */
  async closeGaps(signal: AbortSignal): Promise<void> {
    while (await this.#changed.until(() => this.#receipts.inDoubt, signal)) {
      await pause(GAP_CHECK_MS, signal);
      this.#receipts.advance(this.#now());
      this.#onProgress();
      for (const delivery of this.#receipts.toAskAbout(this.#now()))
        await this.#receiver.deliver(this.#prepare(delivery).packets, signal);
    }
  }

  /** Leaves out the time for which this process was frozen, since the engram could not be heard in it. */
  #now(): number {
    const now = performance.now();
    this.#clock.time += Math.min(now - this.#clock.readAt, LONGEST_CLOCK_STEP_MS);
    this.#clock.readAt = now;
    return this.#clock.time;
  }

  #isDue(delivery: Delivery): boolean {
    return this.#isSpent(delivery) || this.#maySend(delivery.packet.length);
  }

  #isSpent(delivery: Delivery): boolean {
    return delivery.ordinal <= this.#sent || isGone(delivery, this.#status);
  }

  #maySend(bytes: number): boolean {
    const held = this.#status.held || this.#status.draining || this.#context.draining.aborted;
    return !held && this.#receipts.hasRoom(bytes) && this.#receiver.accepts(bytes);
  }

  #send(delivery: Delivery, signal: AbortSignal): Promise<unknown> | undefined {
    const { ordinal, packet: body } = delivery;
    const bytes = body.length;
    const sequence = this.#stamp.sequenceOf(delivery);
    const { plain } = this.#receiver;
    const format = plain && !delivery.partition ? scanPlain(body) : 0;
    if (plain && format !== 0 && format === this.#format) {
      this.#onSent(delivery, "", sequence);
      const hasRoom = plain.pushEncoded({ body, address: this.#stamp.address, sequence: Number(sequence) });
      return hasRoom ? undefined : plain.untilRoom(signal);
    }
    this.#format = format || this.#format;
    const { packets, partition } = this.#prepare(delivery);
    if (packets.length === 0) {
      this.#sentBytes += bytes;
      return this.#skipTo(ordinal);
    }
    this.#onSent(delivery, partition, sequence);
    return this.#receiver.deliver(packets, signal);
  }

  /** The packets that carry a delivery. If it cannot be sent there are none, and it is counted as dropped. */
  #prepare(delivery: Delivery): { packets: Packet[]; partition: string } {
    const bytes = delivery.packet.length;
    const { run, step, maxReceiveBytes } = this.#identity;
    try {
      const message = this.#receiver.shape(this.#stamp.apply(delivery));
      const packets = forWire(message, bytes, maxReceiveBytes);
      if (packets.length > 0) return { packets, partition: message.envelope?.partition ?? "" };
      this.#context.counts.dropped.inc({ reason: "too_large_for_receiver" });
      this.#context.log.warn({ run: run.name, step, bytes }, "dropped a message too large for its receiver");
    } catch (error) {
      this.#reportUnreadable(delivery.packet, error);
    }
    return { packets: [], partition: "" };
  }

  #reportUnreadable({ length: bytes }: Uint8Array, error: unknown): void {
    const { run, step } = this.#identity;
    this.#context.counts.dropped.inc({ reason: "unreadable" });
    this.#context.log.error(
      { run: run.name, step, bytes, cause: messageOf(error) },
      "passed over a stored message that cannot be read",
    );
  }

  #onSent(item: Delivery, partition: string, sequence: bigint): void {
    const { ordinal, packet } = item;
    if (this.#needsReceipts)
      this.#receipts.expect({ ordinal, partition, sequence, bytes: packet.length, item });
    this.#sent = ordinal;
    this.#sentBytes += packet.length;
  }

  #skipTo(ordinal: bigint): undefined {
    if (ordinal > this.#sent) this.#sent = ordinal;
    this.#receipts.skipTo(ordinal);
  }

  #onProgress(): void {
    this.#acks.finishThrough(this.acked);
    this.#changed.notify();
  }
}
