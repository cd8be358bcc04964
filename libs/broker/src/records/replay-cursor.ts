import { create } from "@bufbuild/protobuf";
import { FloorRecordSchema } from "@weir/proto/weir/v1/dispatch";
import type { Broker } from "../broker.ts";
import { buckets } from "../layout/names.ts";
import { keyOf } from "../layout/subject-token.ts";
import { Records } from "./records.ts";

/**
 * Where one reader of a shard's log starts again after a crash. Everything up to this sequence is finished, or can be
 * found again some other way. The reader stores it now and then, so a restart replays some messages, which must be safe
 * to repeat.
 *
 * It needs no compare-and-set: a late write from the shard's former owner can only lower it, which makes the replay
 * longer.
 */
export class ReplayCursor {
  readonly #records: Records<typeof FloorRecordSchema>;
  readonly #key: string;
  #sequence = 0;

  private constructor(broker: Broker, key: string) {
    this.#records = new Records(broker, buckets.replayCursors, FloorRecordSchema);
    this.#key = key;
  }

  static async load(broker: Broker, reader: string, shard: number): Promise<ReplayCursor> {
    const cursor = new ReplayCursor(broker, keyOf(reader, shard));
    cursor.#sequence = Number((await cursor.#records.getOrBlank(cursor.#key)).value.sequence);
    return cursor;
  }

  get sequence(): number {
    return this.#sequence;
  }

  /** Writes only if `sequence` is higher, so an idle reader costs nothing. */
  async raise(sequence: number): Promise<void> {
    if (sequence <= this.#sequence) return;
    await this.#records.put(this.#key, create(FloorRecordSchema, { sequence: BigInt(sequence) }));
    this.#sequence = sequence;
  }
}
