import { randomUUID } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { isConflict } from "@weir/broker";
import { type StreamRunRecord, StreamRunRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import type { Outbox } from "./outbox.ts";
import { keyOfRun, type RunName, type RunRecords } from "./run-records.ts";

/** Gives the record to write, or undefined for none. It is asked again if someone else wrote first. */
type Change = (
  record: StreamRunRecord,
  isNew: boolean,
) => Promise<StreamRunRecord | undefined> | StreamRunRecord | undefined;

/** Changes run records by compare-and-set. Each write leaves out what the outbox has published. */
export class RunWriter {
  readonly #runs: RunRecords;
  readonly #outbox: Outbox;
  /** The last change in line for each run. Without the line, the steps of one run would undo each other's tries. */
  readonly #lines = new Map<string, Promise<unknown>>();

  constructor(runs: RunRecords, outbox: Outbox) {
    this.#runs = runs;
    this.#outbox = outbox;
  }

  /** Returns what it wrote, if anything. */
  async update(run: RunName, change: Change): Promise<StreamRunRecord | undefined> {
    const key = keyOfRun(run);
    const write = (): Promise<StreamRunRecord | undefined> => this.#write(key, change);
    const mine = this.#lines.get(key)?.then(write, write) ?? write();
    this.#lines.set(key, mine);
    try {
      return await mine;
    } finally {
      if (this.#lines.get(key) === mine) this.#lines.delete(key);
    }
  }

  async #write(key: string, change: Change): Promise<StreamRunRecord | undefined> {
    for (;;) {
      const stored = await this.#runs.get(key);
      const before = stored
        ? { ...stored.value, outbox: this.#outbox.unpublished(stored) }
        : create(StreamRunRecordSchema, { uid: randomUUID(), createdAt: timestampNow() });
      const after = await change(before, !stored);
      if (!after) return undefined;
      try {
        await this.#runs.swap(key, after, stored?.revision ?? 0);
        return after;
      } catch (error) {
        if (!isConflict(error)) throw error;
      }
    }
  }
}
