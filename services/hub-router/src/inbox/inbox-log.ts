import {
  append,
  type Broker,
  getMessage,
  PieceJoiner,
  piecesOf,
  replay,
  type StoredMessage,
  scan,
  trim,
} from "@weir/broker";
import { Notifier } from "@weir/tasks";
import type { StoredBatch } from "./unacked-deliveries.ts";

/** Up to this many messages are read faster one by one than through a consumer, and most inboxes hold fewer. */
const FEW_MESSAGES = 16;

export interface LogAddress {
  stream: string;
  subject: string;
}

export interface LogRecord {
  data: Uint8Array;
  sequences: number[];
  time: number;
}

/**
 * The stored form of an inbox, or of a run's joins: a log of records on one subject, which only this hub writes. It
 * holds the sequence of the last message, and each write is conditional on that, so the broker refuses a hub that has
 * lost the shard without noticing. After one failed write it refuses all others. The shard then starts over, and
 * `load` finds out what was stored.
 */
export class InboxLog {
  readonly address: LogAddress;
  readonly #broker: Broker;
  readonly #written = new Notifier();
  #last = 0;
  /** Set during a write, and left set if that fails. */
  #writeUnconfirmed = false;

  constructor(broker: Broker, address: LogAddress) {
    this.#broker = broker;
    this.address = address;
  }

  /** The sequence after everything written so far. */
  get end(): number {
    return this.#last + 1;
  }

  /** Reads what is stored. It must finish before the first write. */
  async *load(signal: AbortSignal): AsyncGenerator<LogRecord> {
    const pieces = new PieceJoiner();
    for await (const message of this.#readAll(signal)) {
      this.#last = message.sequence;
      const record = pieces.add(message);
      if (record) yield { ...record, time: message.time };
    }
  }

  /**
   * Reads the log from a sequence on, and waits for more. This hub writes it and so knows when there is more,
   * which spares a consumer and its heartbeats.
   */
  async *follow(from: number, signal: AbortSignal): AsyncGenerator<StoredMessage[]> {
    const { stream, subject } = this.address;
    let next = from;
    while (await this.#written.until(() => this.#last >= next, signal)) {
      const message = await getMessage(this.#broker, stream, { seq: next, next_by_subj: subject });
      // The newest message is never trimmed, so another hub has erased the log or the broker has lost it.
      if (!message) throw new Error(`message ${this.#last} of ${subject} is gone`);
      next = message.sequence + 1;
      yield [message];
    }
  }

  async *#readAll(signal: AbortSignal): AsyncGenerator<StoredMessage> {
    const range = { stream: this.address.stream, filter: this.address.subject };
    let count = 0;
    for await (const message of scan(this.#broker, range, signal)) {
      yield message;
      if (++count < FEW_MESSAGES) continue;
      return yield* replay(this.#broker, { ...range, from: message.sequence + 1 }, signal);
    }
  }

  /** Throws after a failed write. A later record's cursor would count the missing record's packets as stored. */
  throwIfWriteFailed(): void {
    if (this.#writeUnconfirmed) throw new Error(`an earlier write to ${this.address.subject} failed`);
  }

  /** Returns where the record's pieces went. One write at a time. */
  async write(record: Uint8Array): Promise<number[]> {
    this.throwIfWriteFailed();
    this.#writeUnconfirmed = true;
    const sequences: number[] = [];
    for (const { data, headers } of piecesOf(record, this.#broker.maxBodyBytes)) {
      this.#last = await append(this.#broker, this.address.subject, data, { headers, after: this.#last });
      sequences.push(this.#last);
    }
    this.#writeUnconfirmed = false;
    this.#written.notify();
    return sequences;
  }

  /** Removes everything stored before `sequence`. */
  async trimBefore(sequence: number): Promise<void> {
    await trim(this.#broker, { stream: this.address.stream, filter: this.address.subject }, sequence);
  }

  /** Removes everything, for good. */
  async erase(): Promise<void> {
    await this.#broker.jsm.streams.purge(this.address.stream, { filter: this.address.subject });
  }

  async remove({ sequences }: StoredBatch): Promise<void> {
    for (const sequence of sequences)
      await this.#broker.jsm.streams.deleteMessage(this.address.stream, sequence, false);
  }
}
