import type { IngressLogWriter, Producer } from "@weir/packet-log";
import type { SessionStatus } from "@weir/proto/weir/v1/session";
import type { Notifier } from "@weir/tasks";

interface Amount {
  messages: number;
  bytes: number;
}

/** The state of things when credit was asked for. A grant counts from there. */
export interface CreditRequest {
  stored: Amount;
  position: number;
  wantedBytes: number;
}

/** A session's packets on their way into the ingress log, no faster than the hub gives credit for. */
export class CreditGate {
  readonly #ingress: IngressLogWriter;
  readonly #changed: Notifier;
  readonly #producer: Producer;
  readonly #sent: Amount = { messages: 0, bytes: 0 };
  readonly #stored: Amount = { messages: 0, bytes: 0 };
  readonly #unstored: { number: number; bytes: number }[] = [];
  #asked: CreditRequest | undefined;
  #credit: Amount = { messages: 0, bytes: 0 };
  #position = 0;
  #wantedBytes = 0;

  constructor(
    ingress: IngressLogWriter,
    changed: Notifier,
    source: Omit<Producer, "onStored">,
    onStored: (number: number) => void,
  ) {
    this.#ingress = ingress;
    this.#changed = changed;
    this.#producer = {
      ...source,
      onStored: (number, position): void => {
        const waiting = this.#unstored.findIndex((packet) => packet.number > number);
        for (const { bytes } of this.#unstored.splice(0, waiting < 0 ? this.#unstored.length : waiting)) {
          this.#stored.messages++;
          this.#stored.bytes += bytes;
        }
        this.#position = position;
        onStored(number);
        changed.notify();
      },
    };
  }

  /** A packet is waiting for credit. */
  get blocked(): boolean {
    return this.#wantedBytes > 0;
  }

  get allStored(): boolean {
    return this.#unstored.length === 0;
  }

  /** Asking at half the credit keeps a fast producer from ever waiting for the answer. */
  get wantsCredit(): boolean {
    if (!this.#asked) return false;
    const messages = this.#stored.messages - this.#asked.stored.messages;
    const bytes = this.#stored.bytes - this.#asked.stored.bytes;
    if (this.blocked && this.allStored) return messages > 0 || this.#wantedBytes !== this.#asked.wantedBytes;
    return messages > 0 && (2 * messages >= this.#credit.messages || 2 * bytes >= this.#credit.bytes);
  }

  /** Waits for credit, and queues the packet. */
  async take(number: number, packet: Uint8Array, signal: AbortSignal): Promise<void> {
    if (this.offer(number, packet)) return;
    this.#wantedBytes = packet.length;
    this.#changed.notify();
    await this.#changed.until(() => this.offer(number, packet), signal);
    this.#wantedBytes = 0;
  }

  /** Queues the packet if there is credit for it. */
  offer(number: number, packet: Uint8Array): boolean {
    if (!this.#covers(packet.length)) return false;
    this.#sent.messages++;
    this.#sent.bytes += packet.length;
    this.#unstored.push({ number, bytes: packet.length });
    this.#ingress.append(this.#producer, number, packet);
    return true;
  }

  request(): CreditRequest {
    return { stored: { ...this.#stored }, position: this.#position, wantedBytes: this.#wantedBytes };
  }

  grant(asked: CreditRequest, { creditMessages, creditBytes }: SessionStatus): void {
    this.#asked = asked;
    this.#credit = { messages: creditMessages, bytes: creditBytes };
    this.#changed.notify();
  }

  /** A restarted broker numbers its memory streams from 1 again, so the hub might never reach the old position. */
  forgetPosition(): void {
    this.#position = 0;
  }

  #covers(bytes: number): boolean {
    const from = this.#asked?.stored;
    return (
      from !== undefined &&
      this.#sent.messages < from.messages + this.#credit.messages &&
      this.#sent.bytes + bytes <= from.bytes + this.#credit.bytes
    );
  }
}
