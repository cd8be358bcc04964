import type { IngressLogWriter, Producer } from "@weir/packet-log";
import type { SessionStatus } from "@weir/proto/weir/v1/session";
import type { Notifier } from "@weir/tasks";

const MAX_UINT32 = 2 ** 32 - 1;

interface Amount {
  messages: number;
  bytes: number;
}

/** What had been stored when credit was asked for. The hub's answer says how much may be sent beyond that. */
export interface CreditRequest {
  stored: Amount;
  position: number;
  wantedBytes: number;
}

/**
 * Appends a session's packets to the ingress log, no faster than the hub gives credit. It counts what was
 * sent and what was stored, and keeps the first within the latest credit; before the first grant nothing
 * passes. While the hub is away, the remaining credit can be used and then the producer waits. The counts end
 * with the session, and the next one asks afresh.
 */
export class CreditedWriter {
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
    source: Omit<Producer, "onStored" | "interruptHeard">,
    onStored: (number: number) => void,
  ) {
    this.#ingress = ingress;
    this.#changed = changed;
    this.#producer = {
      ...source,
      interruptHeard: 0,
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

  /**
   * Whether to ask the hub now. Asking when half is used lets the answer arrive before a fast producer runs
   * out.
   */
  get wantsCredit(): boolean {
    if (!this.#asked) return false;
    const messages = this.#stored.messages - this.#asked.stored.messages;
    const bytes = this.#stored.bytes - this.#asked.stored.bytes;
    if (this.blocked && this.allStored) return messages > 0 || this.#wantedBytes !== this.#asked.wantedBytes;
    return messages > 0 && (2 * messages >= this.#credit.messages || 2 * bytes >= this.#credit.bytes);
  }

  /** The packets that follow were sent by an engram that knew of this interrupt. */
  setInterruptHeard(number: number): void {
    this.#producer.interruptHeard = Math.min(number, MAX_UINT32);
  }

  /** Waits for credit, and queues the packet. */
  async append(number: number, packet: Uint8Array, signal: AbortSignal): Promise<void> {
    if (this.tryAppend(number, packet)) return;
    this.#wantedBytes = packet.length;
    this.#changed.notify();
    await this.#changed.until(() => this.tryAppend(number, packet), signal);
    this.#wantedBytes = 0;
  }

  /** Queues the packet if there is credit for it. */
  tryAppend(number: number, packet: Uint8Array): boolean {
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

  /**
   * Call it after a reconnect. The hub gives credit only once it has routed up to the position that we
   * report, and a restarted broker numbers its memory streams from 1 again, so it might never reach the old
   * one.
   */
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
