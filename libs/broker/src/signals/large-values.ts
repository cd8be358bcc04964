import { randomUUID } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type ObjectInfo, type ObjectStore, Objm } from "@nats-io/obj";
import { type LargeValue, LargeValueSchema } from "@weir/proto/weir/v1/stream";
import type { Broker } from "../broker.ts";
import { largeValueStore } from "../layout/names.ts";
import { keyOf, partsOfKey } from "../layout/subject-token.ts";

/** The limit of one checkpoint or result. */
export const MAX_VALUE_BYTES = 16 * 1024 * 1024;
/** A larger value travels as a reference, since every commit of a run rewrites the values in its record. */
export const MAX_INLINE_BYTES = 64 * 1024;
/** Each chunk is one synced write. */
const CHUNK_BYTES = 512 * 1024;

/** Throws INVALID_ARGUMENT past the limit. `what` is "checkpoint" or "result". */
export function checkValueSize(what: string, bytes: number): void {
  if (bytes <= MAX_VALUE_BYTES) return;
  throw new ConnectError(
    `the ${what} is ${bytes} bytes, and the limit is ${MAX_VALUE_BYTES} (16 MiB)`,
    Code.InvalidArgument,
  );
}

export function runOfLargeValue(name: string): { stream: string; runId: string } {
  const [stream = "", runId = ""] = partsOfKey(name);
  return { stream, runId };
}

/** Checkpoints and results in the object store. A value is written once, under a name of its own. */
export class LargeValues {
  readonly #broker: Broker;
  #store: ObjectStore | undefined;

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** The checkpoint store removes a value that no commit of this run takes up. */
  async put({ stream, runId }: { stream: string; runId: string }, json: Uint8Array): Promise<LargeValue> {
    const name = keyOf(stream, runId, randomUUID());
    const options = { max_chunk_size: Math.min(CHUNK_BYTES, this.#broker.maxBodyBytes) };
    try {
      await (await this.#open()).putBlob({ name, options }, json);
    } catch (error) {
      this.#broker.storeHealth.failed(largeValueStore.chunks("any"), json.length, error);
      throw error;
    }
    return create(LargeValueSchema, { name, bytes: json.length });
  }

  /** Undefined if a later commit has replaced the value, so that its subscription has to be read again. */
  async get({ name }: LargeValue): Promise<Uint8Array | undefined> {
    const info = await (await this.#open()).info(name);
    if (!info) return undefined;
    // The client's own `get` makes a consumer, and waits for ever if the value is removed meanwhile.
    const filter = largeValueStore.chunks(info.nuid);
    const { jsm, pullBudget } = this.#broker;
    const chunks: Uint8Array[] = [];
    for (let seq = 1; chunks.length < info.chunks; ) {
      const query = { seq, next_by_subj: filter };
      const chunk = await pullBudget.fetches.run(() => jsm.streams.getMessage(largeValueStore.stream, query));
      if (!chunk) return undefined;
      chunks.push(chunk.data);
      seq = chunk.seq + 1;
    }
    return Buffer.concat(chunks);
  }

  async has({ name }: LargeValue): Promise<boolean> {
    return (await (await this.#open()).info(name)) !== null;
  }

  /** Every whole value, oldest first. `storedAt` is in Unix milliseconds. */
  async *list(): AsyncGenerator<{ name: string; chunksId: string; storedAt: number }> {
    for (let seq = 1; ; ) {
      const query = { seq, next_by_subj: largeValueStore.description("*") };
      const message = await this.#broker.jsm.streams.getMessage(largeValueStore.stream, query);
      if (!message) return;
      const { name, nuid } = message.json<ObjectInfo>();
      yield { name, chunksId: nuid, storedAt: message.time.getTime() };
      seq = message.seq + 1;
    }
  }

  /** Removes the chunks of each `put` that a crash cut short before `time`, and returns how many that were. */
  async removeUnfinished(time: number): Promise<number> {
    const { streams } = this.#broker.jsm;
    const { state } = await streams.info(largeValueStore.stream, {
      subjects_filter: largeValueStore.chunks("*"),
    });
    const unfinished = new Set(Object.keys(state.subjects ?? {}));
    for await (const { chunksId } of this.list()) unfinished.delete(largeValueStore.chunks(chunksId));
    let removed = 0;
    for (const filter of unfinished) {
      const last = await streams.getMessage(largeValueStore.stream, { last_by_subj: filter });
      if (!last || last.time.getTime() >= time) continue;
      await streams.purge(largeValueStore.stream, { filter });
      removed++;
    }
    return removed;
  }

  /** Unlike the object store's own delete, it leaves no marker behind. It is safe to repeat. */
  async remove({ name }: Pick<LargeValue, "name">): Promise<void> {
    const info = await (await this.#open()).info(name);
    if (!info) return;
    const encoded = Buffer.from(name).toString("base64").replaceAll("+", "-").replaceAll("/", "_");
    for (const filter of [largeValueStore.chunks(info.nuid), largeValueStore.description(encoded)])
      await this.#broker.jsm.streams.purge(largeValueStore.stream, { filter });
  }

  async #open(): Promise<ObjectStore> {
    this.#store ??= await new Objm(this.#broker.js).open(largeValueStore.bucket, false);
    return this.#store;
  }
}
