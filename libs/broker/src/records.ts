import { type DescMessage, fromBinary, type MessageShape, toBinary } from "@bufbuild/protobuf";
import { JetStreamApiCodes, JetStreamApiError } from "@nats-io/jetstream";
import { append } from "./append.ts";
import type { Broker } from "./broker.ts";
import { lastMessage } from "./last-message.ts";
import { streamOfBucket, subjects } from "./names.ts";
import { replay } from "./read.ts";
import { trim } from "./trim.ts";

/** The headers of the markers that a KV client and the broker leave for a key that is gone. */
const REMOVAL = /^(KV-Operation|Nats-Marker-Reason):/m;

export interface Stored<T> {
  key: string;
  value: T;
  revision: number;
}

/** Whether a conditional write was refused because someone else wrote first. */
export function isConflict(error: unknown): boolean {
  return (
    error instanceof JetStreamApiError &&
    (error.code === JetStreamApiCodes.StreamWrongLastSequence ||
      error.code === JetStreamApiCodes.StreamWrongLastSequenceUnknown)
  );
}

/** A KV bucket of protobuf messages. Build its keys with `keyOf`. */
export class Records<Desc extends DescMessage> {
  readonly #broker: Broker;
  readonly #bucket: string;
  readonly #schema: Desc;

  constructor(broker: Broker, bucket: string, schema: Desc) {
    this.#broker = broker;
    this.#bucket = bucket;
    this.#schema = schema;
  }

  async get(key: string): Promise<Stored<MessageShape<Desc>> | undefined> {
    const subject = subjects.bucketKey(this.#bucket, key);
    const last = await lastMessage(this.#broker, streamOfBucket(this.#bucket), subject);
    if (!last || REMOVAL.test(last.headerText)) return undefined;
    return { key, value: fromBinary(this.#schema, last.data), revision: last.sequence };
  }

  /** Writes whatever was there before. Returns the new revision. */
  async put(key: string, value: MessageShape<Desc>): Promise<number> {
    return append(this.#broker, subjects.bucketKey(this.#bucket, key), toBinary(this.#schema, value));
  }

  /** Writes only if the key is still at `revision` (0: absent); see `isConflict`. Returns the new revision. */
  async swap(key: string, value: MessageShape<Desc>, revision: number): Promise<number> {
    return this.swapBytes(key, toBinary(this.#schema, value), revision);
  }

  /** `swap`, for a value that is already encoded. */
  swapBytes(key: string, bytes: Uint8Array, revision: number): Promise<number> {
    return append(this.#broker, subjects.bucketKey(this.#bucket, key), bytes, { after: revision });
  }

  /** Removes the key, unless it was written after `revision`. Unlike a KV delete, it leaves no marker behind. */
  async remove(key: string, revision: number): Promise<void> {
    const range = { stream: streamOfBucket(this.#bucket), filter: subjects.bucketKey(this.#bucket, key) };
    await trim(this.#broker, range, revision + 1);
  }

  /** Like `list`, from after `revision` and without a consumer, at one round trip a record. */
  async *scan(filter: string, revision: number = 0): AsyncGenerator<Stored<MessageShape<Desc>>> {
    const prefix = subjects.bucketKey(this.#bucket, "");
    for (let after = revision; ; ) {
      const query = { seq: after + 1, next_by_subj: prefix + filter };
      const message = await this.#broker.jsm.streams.getMessage(streamOfBucket(this.#bucket), query);
      if (!message) return;
      after = message.seq;
      if (message.header?.has("KV-Operation")) continue;
      yield {
        key: message.subject.slice(prefix.length),
        value: fromBinary(this.#schema, message.data),
        revision: after,
      };
    }
  }

  /** The records whose keys match `filter`, oldest write first. One written meanwhile may come twice. */
  async *list(filter: string, signal: AbortSignal): AsyncGenerator<Stored<MessageShape<Desc>>> {
    const prefix = subjects.bucketKey(this.#bucket, "");
    const range = { stream: streamOfBucket(this.#bucket), filter: prefix + filter };
    for await (const { subject, data, headers, sequence } of replay(this.#broker, range, signal)) {
      if (headers?.has("KV-Operation")) continue;
      yield { key: subject.slice(prefix.length), value: fromBinary(this.#schema, data), revision: sequence };
    }
  }
}
