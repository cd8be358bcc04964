import { fromBinary } from "@bufbuild/protobuf";
import { type Broker, buckets, getRaw, isConflict, keyOf, ownerOf, Records, type Stored } from "@weir/broker";
import { type HookRecord, HookRecordSchema } from "@weir/proto/weir/v1/hook_history";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import { newRecord } from "../delivery/next-step.ts";
import { digestOf } from "../events/lifecycle-event.ts";
import { ifReadable, type ReportUnreadable } from "../unreadable.ts";

/**
 * The stored history: one record for each event that had hooks, with every try and the time of the next retry. Keys
 * are `owner.run.digest`, so a filter lists an owner's or a run's records. Writes are by compare-and-set.
 *
 * A record marked `handled` also keeps its event's hooks from running again. After a crash between a call and its
 * save, the call is repeated with the same hook id.
 */
export class HookHistory {
  readonly #records: Records<typeof HookRecordSchema>;
  readonly #broker: Broker;
  readonly #reportUnreadable: ReportUnreadable;

  constructor(broker: Broker, reportUnreadable: ReportUnreadable) {
    this.#broker = broker;
    this.#records = new Records(broker, buckets.hookHistory, HookRecordSchema);
    this.#reportUnreadable = reportUnreadable;
  }

  /** A record that cannot be decoded counts as one in which no hook has run yet. */
  async get(event: LifecycleEvent): Promise<Stored<HookRecord> | undefined> {
    const stored = await getRaw(this.#broker, buckets.hookHistory, keyOfEvent(event));
    if (!stored) return undefined;
    const value = ifReadable(() => fromBinary(HookRecordSchema, stored.value));
    if (!value) this.#reportUnreadable("history", { owner: ownerOf(event), run: event.run });
    return { ...stored, value: value ?? newRecord(event, 0) };
  }

  /** The record of the event that has this digest, whoever owns it. */
  async find(digest: string): Promise<HookRecord | undefined> {
    for await (const { value } of this.#records.scan(`*.*.${keyOf(digest)}`)) return value;
    return undefined;
  }

  /** Writes over `revision` (0: no record). It writes nothing if another replica got there first. */
  async save(event: LifecycleEvent, record: HookRecord, revision: number): Promise<"saved" | "conflict"> {
    try {
      await this.#records.swap(keyOfEvent(event), record, revision);
      return "saved";
    } catch (error) {
      if (isConflict(error)) return "conflict";
      throw error;
    }
  }
}

function keyOfEvent(event: LifecycleEvent): string {
  return keyOf(ownerOf(event), event.run, digestOf(event));
}
