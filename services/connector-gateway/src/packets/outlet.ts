import { create } from "@bufbuild/protobuf";
import type { StreamMessage } from "@weir/broker";
import { isGone, readBatches } from "@weir/packet-log";
import type { DataResponse } from "@weir/proto/transport/v1/connector";
import type { FlowControl } from "@weir/proto/transport/v1/control";
import type { Delivery } from "@weir/proto/weir/v1/packet_log";
import { type DeliveryTerms, type SessionStatus, SessionStatusSchema } from "@weir/proto/weir/v1/session";
import type { Notifier } from "@weir/tasks";
import { BatchAcks } from "./batch-acks.ts";
import type { Identity } from "./identity.ts";
import { Receipts } from "./receipts.ts";
import { stamper } from "./stamp.ts";

/** Whoever the packets are for. */
export interface Receiver {
  /** Whether it will take a packet of this size now. Notify the session when that may have changed. */
  accepts(bytes: number): boolean;
  /** Resolves when the packet is on its way, which takes as long as the client is slow. */
  deliver(packet: DataResponse, bytes: number, signal: AbortSignal): Promise<unknown>;
}

/** A step's inbox on its way to the engram, and the engram's receipts on their way back. */
export class Outlet {
  readonly #terms: DeliveryTerms;
  readonly #changed: Notifier;
  readonly #receiver: Receiver;
  readonly #stamp: (delivery: Delivery) => DataResponse;
  readonly #receipts: Receipts;
  readonly #acks: BatchAcks;
  #status: SessionStatus = create(SessionStatusSchema);
  /** The last ordinal sent or skipped. It outlasts a change of consumer. */
  #sent = 0n;
  #sentBytes = 0;
  #reported = { acked: 0n, sentBytes: 0 };

  constructor(identity: Identity, terms: DeliveryTerms, changed: Notifier, receiver: Receiver) {
    this.#terms = terms;
    this.#changed = changed;
    this.#receiver = receiver;
    this.#stamp = stamper(identity, terms);
    this.#receipts = new Receipts(terms);
    this.#acks = new BatchAcks(terms);
  }

  /** The inbox may forget everything up to this ordinal. */
  get acked(): bigint {
    return this.#terms.atLeastOnce ? this.#receipts.finished : this.#sent;
  }

  get hasNews(): boolean {
    return this.acked > this.#reported.acked;
  }

  /** A quarter of the buffer could be freed, so a producer may soon be waiting for it. */
  get hasUrgentNews(): boolean {
    const { bufferMessages, bufferBytes } = this.#terms;
    const messages = Number(this.acked - this.#reported.acked);
    return (
      this.hasNews &&
      (4 * messages >= bufferMessages || 4 * (this.#sentBytes - this.#reported.sentBytes) >= bufferBytes)
    );
  }

  /** The position to tell the hub. */
  report(): bigint {
    this.#receipts.advance(performance.now());
    this.#onProgress();
    this.#reported = { acked: this.acked, sentBytes: this.#sentBytes };
    return this.acked;
  }

  setStatus(status: SessionStatus): void {
    this.#status = status;
    this.#changed.notify();
  }

  receive(partition: string, sequence: bigint): void {
    this.#receipts.receive(partition, sequence, false, performance.now());
    this.#onProgress();
  }

  acknowledge({ ack, partitionAcks }: FlowControl): void {
    const listed = this.#terms.perPartition && partitionAcks.length > 0;
    for (const each of listed ? partitionAcks : [{ partition: "", ack }]) {
      this.#receipts.receive(each.partition, each.ack, true, performance.now());
    }
    this.#onProgress();
  }

  /** Delivers what one consumer reads, until `signal` aborts or the consumer fails. */
  async run(groups: AsyncIterable<StreamMessage[]>, signal: AbortSignal): Promise<void> {
    try {
      for await (const { batch, message } of readBatches(groups)) {
        for (const delivery of batch.deliveries) {
          const ready = (): boolean => this.#isSpent(delivery) || this.#maySend(delivery.packet.length);
          if (!ready()) await this.#changed.until(ready, signal);
          if (signal.aborted) return;
          if (this.#isSpent(delivery)) this.#skipTo(delivery.ordinal);
          else await this.#send(delivery, signal);
        }
        const through = batch.cursor?.ordinal ?? 0n;
        this.#skipTo(through);
        this.#acks.add({ through, deliveries: batch.deliveries.length, message });
        this.#onProgress();
      }
    } finally {
      this.#acks.reset();
    }
  }

  #isSpent(delivery: Delivery): boolean {
    return delivery.ordinal <= this.#sent || isGone(delivery, this.#status);
  }

  #maySend(bytes: number): boolean {
    return !this.#status.held && this.#receipts.hasRoom(bytes) && this.#receiver.accepts(bytes);
  }

  #send(delivery: Delivery, signal: AbortSignal): Promise<unknown> {
    const packet = this.#stamp(delivery);
    const { ordinal } = delivery;
    const bytes = delivery.packet.length;
    const { sequence = 0n, partition = "" } = packet.envelope ?? {};
    const { atLeastOnce, sequenced, windowMessages } = this.#terms;
    if (atLeastOnce || (sequenced && windowMessages > 0))
      this.#receipts.expect({ ordinal, partition, sequence, bytes });
    this.#sent = ordinal;
    this.#sentBytes += bytes;
    return this.#receiver.deliver(packet, bytes, signal);
  }

  #skipTo(ordinal: bigint): void {
    if (ordinal > this.#sent) this.#sent = ordinal;
    this.#receipts.skipTo(ordinal);
  }

  #onProgress(): void {
    this.#acks.finishThrough(this.acked);
    this.#changed.notify();
  }
}
