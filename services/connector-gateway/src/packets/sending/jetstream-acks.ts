import type { StreamMessage } from "@weir/broker";
import type { DeliveryTerms } from "@weir/proto/weir/v1/session";

interface Batch {
  through: bigint;
  deliveries: number;
  message: StreamMessage;
}

/**
 * Acknowledges a session's JetStream consumer. It holds the inbox batches that were delivered, and acks one
 * only when it and all before it are finished. One ack covers many batches, as often as the step's `ackEvery`
 * says. Acks that a crash loses only cause a redelivery.
 */
export class JetStreamAcks {
  readonly #terms: DeliveryTerms;
  readonly #open: Batch[] = [];
  #due: { message: StreamMessage; deliveries: number; bytes: number } | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(terms: DeliveryTerms) {
    this.#terms = terms;
  }

  add(batch: Batch): void {
    this.#open.push(batch);
  }

  finishThrough(ordinal: bigint): void {
    const left = this.#open.findIndex(({ through }) => through > ordinal);
    for (const { message, deliveries } of this.#open.splice(0, left < 0 ? this.#open.length : left)) {
      const before = this.#due ?? { deliveries: 0, bytes: 0 };
      this.#due = {
        message,
        deliveries: before.deliveries + deliveries,
        bytes: before.bytes + message.data.length,
      };
    }
    if (!this.#due) return;
    const { ackMessages, ackBytes, ackDelayMs } = this.#terms;
    if (this.#due.deliveries >= ackMessages || (ackBytes > 0 && this.#due.bytes >= ackBytes)) this.#flush();
    else this.#timer ??= setTimeout(() => this.#flush(), ackDelayMs);
  }

  /**
   * Forgets the pending acks when the consumer ends. The hub learns the position when the session reopens or
   * closes.
   */
  reset(): void {
    this.#open.length = 0;
    this.#due = undefined;
    this.#flush();
  }

  #flush(): void {
    this.#due?.message.ack();
    this.#due = undefined;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
