import { create } from "@bufbuild/protobuf";
import { FloorRecordSchema } from "@weir/proto/weir/v1/dispatch";
import type { Broker } from "../broker.ts";
import { buckets } from "../layout/names.ts";
import { keyOf } from "../layout/subject-token.ts";
import { Records } from "./records.ts";

/**
 * The sequence up to which a reader of a stream has nothing left to do. It needs no compare-and-set:
 * a former owner can only lower it, which repeats work that is safe to repeat.
 */
export class ReplayCursor {
  readonly #records: Records<typeof FloorRecordSchema>;
  readonly #key: string;
  #sequence = 0;

  private constructor(broker: Broker, key: string) {
    this.#records = new Records(broker, buckets.floors, FloorRecordSchema);
    this.#key = key;
  }

  static async load(broker: Broker, reader: string, shard: number): Promise<ReplayCursor> {
    const floor = new ReplayCursor(broker, keyOf(reader, shard));
    floor.#sequence = Number((await floor.#records.getOrBlank(floor.#key)).value.sequence);
    return floor;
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
