import { randomUUID } from "node:crypto";
import { create, fromBinary } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { isConflict } from "@weir/broker";
import { type StreamRunRecord, StreamRunRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import { LRUCache } from "lru-cache";
import type { OutboxPublisher } from "../outbox/outbox-publisher.ts";
import { bytesOfRun, keyOfRun, type RunName, type RunRecords, type StoredRun } from "../runs/run-records.ts";

/** For each shard: about a thousand small runs. */
const REMEMBERED_BYTES = 512 * 1024;
/** Roughly what remembering a record takes beside its bytes. */
const ENTRY_BYTES = 384;

/** Gives the record to write, or undefined for none. It is asked again if someone else wrote first. */
type RecordChange = (
  record: StreamRunRecord,
  isNew: boolean,
) => Promise<StreamRunRecord | undefined> | StreamRunRecord | undefined;

/**
 * Changes the records of one shard's runs by compare-and-set, one change at a time for each run. Each write
 * leaves out the outbox entries that have been published. It caches the records that it wrote last, to spare
 * a read. A write from a stale copy fails its compare-and-set and is made again from the stored record, so
 * neither another writer nor a crash can make it lose a commit.
 */
export class RunWriter {
  readonly #runs: RunRecords;
  readonly #outbox: OutboxPublisher;
  /**
   * The last change in each run's wait queue. Without the queue, the steps of one run would keep failing each
   * other's compare-and-set.
   */
  readonly #queues = new Map<string, Promise<unknown>>();
  /** Encoded, because a decoded record has views that keep whole network reads alive. */
  readonly #written = new LRUCache<string, { bytes: Uint8Array; revision: number; wasRead?: boolean }>({
    maxSize: REMEMBERED_BYTES,
  });

  constructor(runs: RunRecords, outbox: OutboxPublisher) {
    this.#runs = runs;
    this.#outbox = outbox;
  }

  /** Returns what it wrote, if anything. */
  async update(run: RunName, change: RecordChange): Promise<StreamRunRecord | undefined> {
    const key = keyOfRun(run);
    const write = (): Promise<StreamRunRecord | undefined> => this.#write(key, change);
    const mine = this.#queues.get(key)?.then(write, write) ?? write();
    this.#queues.set(key, mine);
    try {
      return await mine;
    } finally {
      if (this.#queues.get(key) === mine) this.#queues.delete(key);
    }
  }

  /**
   * The record that this writer last wrote for the run. Only the first call returns it: another replica may have
   * written since, so a caller that asks again gets undefined, and reads the stored record.
   */
  lastWritten(run: RunName): StreamRunRecord | undefined {
    const key = keyOfRun(run);
    const kept = this.#written.get(key);
    if (!kept || kept.wasRead) return undefined;
    kept.wasRead = true;
    return this.#recall(key)?.value;
  }

  async #write(key: string, change: RecordChange): Promise<StreamRunRecord | undefined> {
    const remembered = this.#recall(key);
    this.#written.delete(key);
    if (remembered) {
      // Only a successful write proves that the cached record was current. If `change` throws or writes
      // nothing, that may be due to a stale copy, so it is tried again on the stored record.
      const after = await this.#apply(remembered, change).catch(() => undefined);
      if (after && (await this.#swap(key, after, remembered.revision))) return after;
    }
    for (;;) {
      const stored = await this.#runs.get(key);
      const after = await this.#apply(stored, change);
      if (!after || (await this.#swap(key, after, stored?.revision ?? 0))) return after;
    }
  }

  #recall(key: string): StoredRun | undefined {
    const kept = this.#written.get(key);
    return kept && { key, value: fromBinary(StreamRunRecordSchema, kept.bytes), revision: kept.revision };
  }

  async #apply(stored: StoredRun | undefined, change: RecordChange): Promise<StreamRunRecord | undefined> {
    const before = stored
      ? { ...stored.value, outbox: this.#outbox.unpublished(stored) }
      : create(StreamRunRecordSchema, { uid: randomUUID(), createdAt: timestampNow() });
    return change(before, !stored);
  }

  /** False if someone else wrote first. */
  async #swap(key: string, record: StreamRunRecord, over: number): Promise<boolean> {
    const bytes = bytesOfRun(record);
    try {
      const revision = await this.#runs.swapBytes(key, bytes, over);
      this.#written.set(key, { bytes, revision }, { size: bytes.length + ENTRY_BYTES });
      return true;
    } catch (error) {
      if (isConflict(error)) return false;
      throw error;
    }
  }
}
