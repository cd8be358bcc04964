// A record larger than one NATS message is stored as consecutive pieces of one subject.

import type { MsgHdrs } from "@nats-io/transport-node";
import { headers, nuid } from "@nats-io/transport-node";
import type { StoredMessage } from "./stored-message.ts";

/** `<record id> <index> <count>` */
const PIECE_HEADER = "Weir-Piece";
/** A writer to a shared log that is held up for longer between two pieces must write the whole record again. */
export const MAX_PIECE_GAP_MS = 30_000;
/** So a record that is left open this long will not be completed. */
const ABANDONED_MS = 2 * MAX_PIECE_GAP_MS;

export interface Piece {
  data: Uint8Array;
  headers?: MsgHdrs;
}

export function piecesOf(record: Uint8Array, maxBytes: number): Piece[] {
  if (record.length <= maxBytes) return [{ data: record }];
  const id = nuid.next();
  const count = Math.ceil(record.length / maxBytes);
  return Array.from({ length: count }, (_, index) => {
    const head = headers();
    head.set(PIECE_HEADER, `${id} ${index} ${count}`);
    return { data: record.subarray(index * maxBytes, (index + 1) * maxBytes), headers: head };
  });
}

export interface WholeRecord {
  data: Uint8Array;
  /** Where its pieces are in the stream. */
  sequences: number[];
}

/**
 * Puts records together again from their pieces. Pieces of several writers may interleave, and one may come twice. It
 * holds the unfinished records in memory only, so a reader must not trim its log past `oldestNeeded`: after a crash it
 * reads those pieces again.
 */
export class PieceJoiner {
  readonly #open = new Map<string, { parts: Uint8Array[]; sequences: number[]; time: number }>();

  /** The record that `message` completes, if any. */
  add({ data, headers: head, sequence, time }: StoredMessage): WholeRecord | undefined {
    const mark = head?.get(PIECE_HEADER);
    if (!mark) return { data, sequences: [sequence] };
    const [id = "", index, count] = mark.split(" ");
    const record = this.#open.get(id) ?? { parts: [], sequences: [], time };
    if (Number(index) !== record.parts.length) return undefined;
    record.parts.push(data);
    record.sequences.push(sequence);
    record.time = time;
    if (record.parts.length < Number(count)) {
      this.#open.set(id, record);
      return undefined;
    }
    this.#open.delete(id);
    return { data: Buffer.concat(record.parts), sequences: record.sequences };
  }

  /**
   * Forgets abandoned records, and returns the first sequence that an open one still needs. `readUpTo` is when the
   * last message read was stored. By the reader's own clock, every record would look abandoned after an outage.
   */
  oldestNeeded(readUpTo: number): number {
    let oldest = Number.POSITIVE_INFINITY;
    for (const [id, { time, sequences }] of this.#open) {
      if (readUpTo - time > ABANDONED_MS) this.#open.delete(id);
      else oldest = Math.min(oldest, sequences[0] ?? oldest);
    }
    return oldest;
  }
}
