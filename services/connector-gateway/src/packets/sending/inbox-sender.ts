import { create } from "@bufbuild/protobuf";
import type { StreamMessage } from "@weir/broker";
import { metadataKeys, type Outgoing, type Packet, scanPlain } from "@weir/packet";
import { isCut, isGone, readBatches } from "@weir/packet-log";
import type { FlowControl } from "@weir/proto/transport/v1/control";
import type { Delivery, InboxCut } from "@weir/proto/weir/v1/packet_log";
import {
  type DeliveryTerms,
  type SessionStatus,
  SessionStatusSchema,
  type SyncSessionRequest,
} from "@weir/proto/weir/v1/session";
import { messageOf, type Notifier, pause } from "@weir/tasks";
import type { SessionContext } from "../session/session-context.ts";
import type { SessionInterrupts } from "../session/session-interrupts.ts";
import type { StepIdentity } from "../session/step-identity.ts";
import { forWire } from "./framing.ts";
import { JetStreamAcks } from "./jetstream-acks.ts";
import { PacketAddresser } from "./packet-addresser.ts";
import { ReceiptTracker } from "./receipt-tracker.ts";

const GAP_CHECK_MS = 100;
/**
 * While a receipt may be lost the clock is read every 100 ms, so a step longer than this means that the
 * process was frozen.
 */
const LONGEST_CLOCK_STEP_MS = 1_000;

/** Writes packets to the client as they are stored, without decoding them. Only raw gRPC has one. */
export interface PlainSink {
  /** False if the sender should now wait for room. */
  pushEncoded(message: Outgoing): boolean;
  untilRoom(signal: AbortSignal): Promise<unknown>;
}

/** The client that gets the packets, as each wire protocol presents it. */
export interface PacketDestination {
  plain?: PlainSink;
  /**
   * Whether the client grants credit under `flowControl.mode: credits`. If so, flow control needs no receipts
   * from it.
   */
  grantsCredit: boolean;
  /** Whether it will take a packet of this size now. Notify the session when that may have changed. */
  accepts(bytes: number): boolean;
  /** A message in the form that this kind of client understands. */
  shape(message: Packet): Packet;
  /** Resolves when the packets of one message are on their way, which takes as long as the client is slow. */
  deliver(packets: Packet[], signal: AbortSignal): Promise<unknown>;
}

/** A heartbeat, so that a client that knows nothing of ends passes it over. */
const END_OF_INPUT: Packet = {
  metadata: { [metadataKeys.heartbeat]: "true", [metadataKeys.inputEnded]: "true" },
  payload: {},
  frame: { case: undefined },
  transports: [],
};

export type SenderReport = Pick<SyncSessionRequest, "acked" | "drained" | "interrupts">;

type InboxSenderState = "sending" | "held" | "draining" | "drained" | "shutdown";

/**
 * Sends a step's inbox to its engram in order, and turns the engram's receipts into acks of the inbox. Under
 * at-least-once delivery `acked` passes a packet only when the ReceiptTracker counts it as finished, so after
 * a crash the next session is sent the rest again. New packets go out only in the first of these states:
 * - sending: as fast as the window and the client allow.
 * - held: the hub has said to deliver nothing for now.
 * - draining: a newer session waits to take over, and receipts are still due.
 * - drained: none is due any more, so the hub may hand the step over.
 * - shutdown: this gateway is stopping.
 */
export class InboxSender {
  readonly #context: SessionContext;
  readonly #identity: StepIdentity;
  readonly #needsReceipts: boolean;
  readonly #terms: DeliveryTerms;
  readonly #changed: Notifier;
  readonly #destination: PacketDestination;
  readonly #interrupts: SessionInterrupts;
  readonly #addresser: PacketAddresser;
  readonly #receipts: ReceiptTracker<Delivery>;
  readonly #consumerAcks: JetStreamAcks;
  #status: SessionStatus = create(SessionStatusSchema);
  /**
   * The last ordinal sent or skipped. It is kept when the consumer is replaced, so redeliveries are passed
   * over.
   */
  #sentThrough = 0n;
  /** The last ordinal of the last batch that is wholly on its way to the client. */
  #handedOver = 0n;
  #endAnnounced = false;
  #sentBytes = 0;
  #presumed = 0;
  readonly #clock = { readAt: performance.now(), time: 0 };
  /**
   * The format of the last plain packet. A packet in another format is decoded, so that Control can report
   * the new format as a capability.
   */
  #plainFormat = 0;
  #reported = { acked: 0n, sentBytes: 0, drained: false };

  constructor(
    context: SessionContext,
    identity: StepIdentity,
    terms: DeliveryTerms,
    changed: Notifier,
    destination: PacketDestination,
    interrupts: SessionInterrupts,
  ) {
    const granted = destination.grantsCredit && terms.creditMessages + terms.creditBytes > 0;
    this.#needsReceipts = terms.atLeastOnce || (terms.sequenced && terms.windowMessages > 0 && !granted);
    this.#context = context;
    this.#identity = identity;
    this.#terms = terms;
    this.#changed = changed;
    this.#destination = destination;
    this.#interrupts = interrupts;
    this.#addresser = new PacketAddresser(identity, terms);
    this.#receipts = new ReceiptTracker(terms, () => {
      context.packetMetrics.presumed.inc();
      if (this.#presumed++ > 0) return;
      const about = { run: identity.run.name, step: identity.step };
      context.log.warn(about, "the step leaves packets unfinished; from now on it is not waited for");
    });
    this.#consumerAcks = new JetStreamAcks(terms);
  }

  /** The inbox may forget everything up to this ordinal. */
  get acked(): bigint {
    return this.#terms.atLeastOnce ? this.#receipts.finished : this.#sentThrough;
  }

  get endAnnounced(): boolean {
    return this.#endAnnounced;
  }

  get awaitsReceipts(): boolean {
    return this.#receipts.awaited;
  }

  /** A handover outranks a shutdown, because the newer session must hear of "drained" in either case. */
  get #state(): InboxSenderState {
    if (this.#status.draining) return this.awaitsReceipts ? "draining" : "drained";
    if (this.#context.draining.aborted) return "shutdown";
    return this.#status.held ? "held" : "sending";
  }

  get hasUnreportedAcks(): boolean {
    return this.acked > this.#reported.acked;
  }

  /**
   * Whether the hub should hear now and not at the next periodic sync: an interrupt waits, a newer session can take over, the
   * step has finished its last input, or a quarter of the buffer can be freed, for which a producer may be waiting.
   */
  get hasUrgentReport(): boolean {
    if (this.#interrupts.hasReport) return true;
    if (this.#state === "drained" && !this.#reported.drained) return true;
    if (this.hasUnreportedAcks && this.acked === this.#status.inputEnd) return true;
    const { bufferMessages, bufferBytes } = this.#terms;
    const messages = Number(this.acked - this.#reported.acked);
    return (
      this.hasUnreportedAcks &&
      (4 * messages >= bufferMessages || 4 * (this.#sentBytes - this.#reported.sentBytes) >= bufferBytes)
    );
  }

  /** What to tell the hub in a sync. It counts as reported from then on. */
  report(): SenderReport {
    this.#onProgress();
    const drained = this.#state === "drained";
    this.#reported = { acked: this.acked, sentBytes: this.#sentBytes, drained };
    return { acked: this.acked, drained, interrupts: this.#interrupts.report() };
  }

  setStatus(status: SessionStatus): void {
    this.#status = status;
    this.#takeCuts(status.cuts);
    this.#changed.notify();
  }

  onSingleReceipt(partition: string, sequence: bigint): void {
    this.#receipts.receive(partition, sequence, false, this.#now());
    this.#onProgress();
  }

  onCumulativeReceipt({ ack, partitionAcks }: FlowControl): void {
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
        // A packet that follows an interrupt can be here before the hub's word of it.
        if (batch.cursor.cuts.length > 0) this.#takeCuts(batch.cursor.cuts);
        for (const delivery of batch.deliveries) {
          if (!this.#canProceed(delivery))
            await this.#changed.until(() => this.#canProceed(delivery), signal);
          if (signal.aborted) return;
          const sending = this.#isSentOrGone(delivery)
            ? this.#skipTo(delivery.ordinal)
            : this.#send(delivery, signal);
          if (sending) await sending;
        }
        const through = batch.cursor.ordinal;
        this.#skipTo(through);
        if (signal.aborted) return;
        this.#handedOver = through;
        this.#consumerAcks.add({ through, deliveries: batch.deliveries.length, message });
        this.#onProgress();
      }
    } finally {
      this.#consumerAcks.reset();
    }
  }

  /** Follows the step's last packet with the end of its input, once the hub has said which that is. */
  async announceEnd(signal: AbortSignal): Promise<void> {
    const isDue = (): boolean => {
      const { inputEnd } = this.#status;
      return !this.#endAnnounced && inputEnd !== undefined && this.#handedOver >= inputEnd;
    };
    while (await this.#changed.until(isDue, signal)) {
      await this.#destination.deliver([END_OF_INPUT], signal);
      this.#endAnnounced = !signal.aborted;
    }
  }

  /** Sends a packet again when its receipt is overdue, to learn whether that was lost. */
  async resendOverdue(signal: AbortSignal): Promise<void> {
    while (await this.#changed.until(() => this.#receipts.inDoubt, signal)) {
      await pause(GAP_CHECK_MS, signal);
      this.#receipts.advance(this.#now());
      this.#onProgress();
      for (const delivery of this.#receipts.dueForResend(this.#now()))
        await this.#destination.deliver(this.#prepare(delivery).packets, signal);
    }
  }

  /**
   * The clock for receipts. It leaves out time in which this process was frozen, since no receipt could be
   * read then and the engram would otherwise look late.
   */
  #now(): number {
    const now = performance.now();
    this.#clock.time += Math.min(now - this.#clock.readAt, LONGEST_CLOCK_STEP_MS);
    this.#clock.readAt = now;
    return this.#clock.time;
  }

  #takeCuts(cuts: readonly InboxCut[]): void {
    if (!this.#interrupts.take(cuts, this.#sentThrough)) return;
    this.#addresser.setInterrupt(this.#interrupts.latest);
    this.#receipts.waive((delivery) => isCut(delivery, cuts), this.#now());
    this.#onProgress();
  }

  #canProceed(delivery: Delivery): boolean {
    return this.#isSentOrGone(delivery) || this.#maySend(delivery.packet.length);
  }

  #isSentOrGone(delivery: Delivery): boolean {
    return (
      delivery.ordinal <= this.#sentThrough ||
      isGone(delivery, this.#status) ||
      isCut(delivery, this.#interrupts.cuts)
    );
  }

  #maySend(bytes: number): boolean {
    return this.#state === "sending" && this.#receipts.hasRoom(bytes) && this.#destination.accepts(bytes);
  }

  #send(delivery: Delivery, signal: AbortSignal): Promise<unknown> | undefined {
    const { ordinal, packet: body } = delivery;
    const bytes = body.length;
    const sequence = this.#addresser.sequenceOf(delivery);
    const { plain } = this.#destination;
    const format = plain && !delivery.partition ? scanPlain(body) : 0;
    if (plain && format !== 0 && format === this.#plainFormat) {
      this.#onSent(delivery, "", sequence);
      const hasRoom = plain.pushEncoded({
        body,
        address: this.#addresser.addressOf(delivery),
        sequence: Number(sequence),
      });
      return hasRoom ? undefined : plain.untilRoom(signal);
    }
    this.#plainFormat = format || this.#plainFormat;
    const { packets, partition } = this.#prepare(delivery);
    if (packets.length === 0) {
      this.#sentBytes += bytes;
      return this.#skipTo(ordinal);
    }
    this.#onSent(delivery, partition, sequence);
    return this.#destination.deliver(packets, signal);
  }

  /** The packets that carry a delivery. If it cannot be sent there are none, and it is counted as dropped. */
  #prepare(delivery: Delivery): { packets: Packet[]; partition: string } {
    const bytes = delivery.packet.length;
    const { run, step, maxReceiveBytes } = this.#identity;
    try {
      const message = this.#destination.shape(this.#addresser.apply(delivery));
      const packets = forWire(message, bytes, maxReceiveBytes);
      if (packets.length > 0) return { packets, partition: message.envelope?.partition ?? "" };
      this.#context.packetMetrics.dropped.inc({ reason: "too_large_for_receiver" });
      this.#context.log.warn({ run: run.name, step, bytes }, "dropped a message too large for its receiver");
    } catch (error) {
      this.#reportUnreadable(delivery.packet, error);
    }
    return { packets: [], partition: "" };
  }

  #reportUnreadable({ length: bytes }: Uint8Array, error: unknown): void {
    const { run, step } = this.#identity;
    this.#context.packetMetrics.dropped.inc({ reason: "unreadable" });
    this.#context.log.error(
      { run: run.name, step, bytes, cause: messageOf(error) },
      "passed over a stored message that cannot be read",
    );
  }

  #onSent(item: Delivery, partition: string, sequence: bigint): void {
    const { ordinal, packet } = item;
    if (this.#needsReceipts)
      this.#receipts.expect({ ordinal, partition, sequence, bytes: packet.length, item });
    this.#sentThrough = ordinal;
    this.#sentBytes += packet.length;
  }

  #skipTo(ordinal: bigint): undefined {
    if (ordinal > this.#sentThrough) this.#sentThrough = ordinal;
    this.#receipts.skipTo(ordinal);
  }

  #onProgress(): void {
    this.#consumerAcks.finishThrough(this.acked);
    this.#changed.notify();
  }
}
