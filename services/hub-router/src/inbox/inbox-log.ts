import { append, type Broker, PieceJoiner, piecesOf, replay, trim } from "@weir/broker";
import type { StoredBatch } from "./backlog.ts";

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
 * One subject that only this hub writes. Each write names the one before it, so a hub that has
 * lost the shard without noticing is refused.
 */
export class InboxLog {
  readonly address: LogAddress;
  readonly #broker: Broker;
  #last = 0;
  #broken = false;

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
    for await (const message of replay(
      this.#broker,
      { stream: this.address.stream, filter: this.address.subject },
      signal,
    )) {
      this.#last = message.sequence;
      const record = pieces.add(message);
      if (record) yield { ...record, time: message.time };
    }
  }

  /** Throws after a failed write, since a later record would cover for the one that is missing. */
  checkSound(): void {
    if (this.#broken) throw new Error(`an earlier write to ${this.address.subject} failed`);
  }

  /** Returns where the record's pieces went. One write at a time. */
  async write(record: Uint8Array): Promise<number[]> {
    this.checkSound();
    this.#broken = true;
    const sequences: number[] = [];
    for (const { data, headers } of piecesOf(record, this.#broker.maxBodyBytes)) {
      this.#last = await append(this.#broker, this.address.subject, data, { headers, after: this.#last });
      sequences.push(this.#last);
    }
    this.#broken = false;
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
