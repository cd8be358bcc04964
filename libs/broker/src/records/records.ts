import { create, type DescMessage, fromBinary, type MessageShape, toBinary } from "@bufbuild/protobuf";
import { JetStreamApiCodes, JetStreamApiError } from "@nats-io/jetstream";
import { messageOf } from "@weir/tasks";
import type { Broker } from "../broker.ts";
import { append } from "../jetstream/append.ts";
import { replay } from "../jetstream/read.ts";
import { getMessage, type StoredMessage } from "../jetstream/stored-message.ts";
import { trim } from "../jetstream/trim.ts";
import { streamOfBucket, subjects } from "../layout/names.ts";

/** The headers of the markers that a KV client and the broker leave for a key that is gone. */
const REMOVAL_HEADERS = ["KV-Operation", "Nats-Marker-Reason"];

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

/**
 * A KV bucket of protobuf messages. It caches nothing, so a `get` is answered by the bucket's leader, and its revision
 * can be used for compare-and-set. Build keys with `keyOf`.
 */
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
    const last = await getMessage(this.#broker, streamOfBucket(this.#bucket), { last_by_subj: subject });
    if (!last || isRemoval(last)) return undefined;
    return { key, value: fromBinary(this.#schema, last.data), revision: last.sequence };
  }

  /** For a record that can be worked out again: one that is absent or cannot be decoded reads as blank. */
  async getOrBlank(key: string): Promise<Stored<MessageShape<Desc>>> {
    const subject = subjects.bucketKey(this.#bucket, key);
    const last = await getMessage(this.#broker, streamOfBucket(this.#bucket), { last_by_subj: subject });
    return (last && this.decode(last)) ?? { key, value: create(this.#schema), revision: last?.sequence ?? 0 };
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
      const message = await getMessage(this.#broker, streamOfBucket(this.#bucket), query);
      if (!message) return;
      after = message.sequence;
      const stored = this.decode(message);
      if (stored) yield stored;
    }
  }

  /** The records whose keys match `filter`, oldest write first. One written meanwhile may come twice. */
  async *list(filter: string, signal: AbortSignal): AsyncGenerator<Stored<MessageShape<Desc>>> {
    const prefix = subjects.bucketKey(this.#bucket, "");
    const range = { stream: streamOfBucket(this.#bucket), filter: prefix + filter };
    for await (const message of replay(this.#broker, range, signal)) {
      const stored = this.decode(message);
      if (stored) yield stored;
    }
  }

  /** The record in a message of this bucket. One that cannot be decoded is logged, so that it hides no other. */
  decode(message: StoredMessage): Stored<MessageShape<Desc>> | undefined {
    if (isRemoval(message)) return undefined;
    const key = message.subject.slice(subjects.bucketKey(this.#bucket, "").length);
    try {
      return { key, value: fromBinary(this.#schema, message.data), revision: message.sequence };
    } catch (error) {
      const about = { bucket: this.#bucket, key, cause: messageOf(error) };
      this.#broker.log.error(about, "passed over a record that cannot be decoded");
      return undefined;
    }
  }
}

export function isRemoval({ headers }: StoredMessage): boolean {
  return REMOVAL_HEADERS.some((name) => headers?.has(name));
}
