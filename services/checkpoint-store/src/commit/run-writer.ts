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

/** Changes run records by compare-and-set. Each write leaves out what the outbox has published. */
export class RunWriter {
  readonly #runs: RunRecords;
  readonly #outbox: OutboxPublisher;
  /** The last change in line for each run. Without the line, the steps of one run would undo each other's tries. */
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

  /** What this writer last wrote for the run. Another may have written since, so whoever asks again gets nothing. */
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
      // Only a write proves that the memory was current, so a refusal or a pass is asked again of the stored record.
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
