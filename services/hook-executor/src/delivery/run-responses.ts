import { create, fromBinary } from "@bufbuild/protobuf";
import { type Broker, buckets, getRaw, keyOf, ownerOf, Records } from "@weir/broker";
import { type Hook, responseVariable, variablesUsedBy } from "@weir/hooks";
import { RunResponsesSchema } from "@weir/proto/weir/v1/hook_history";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import type { Secrets } from "@weir/secrets";
import { ifReadable, type ReportUnreadable } from "../unreadable.ts";
import { sealHookValues, type TextMap, unsealHookValues } from "./hook-values.ts";

/**
 * Space for four responses of the largest size. An agent's responses must fit in its record beside its other state.
 */
const MAX_BYTES = 256 * 1024;

export function isResponseUsed(name: string, hooks: readonly Hook[]): boolean {
  const variable = responseVariable(name);
  return hooks.some((hook) => variablesUsedBy(hook).includes(variable));
}

/** The responses that one of `hooks` reads. One that does not fit is left out, and so reads as unresolved. */
export function keptResponses(responses: TextMap, hooks: readonly Hook[]): TextMap {
  let room = MAX_BYTES;
  const kept = Object.entries(responses).filter(([name, text]) => {
    const bytes = Buffer.byteLength(name + text);
    if (bytes > room || !isResponseUsed(name, hooks)) return false;
    room -= bytes;
    return true;
  });
  return Object.fromEntries(kept);
}

/**
 * The HTTP responses that hooks of each Story run and stream run have captured, for the hooks of its later events
 * to read. They are sealed in one record for each run, which is written by compare-and-set. Nothing is kept in
 * memory, so a crash loses no response that was saved.
 */
export class RunResponses {
  readonly #records: Records<typeof RunResponsesSchema>;
  readonly #broker: Broker;
  readonly #secrets: Secrets;
  readonly #reportUnreadable: ReportUnreadable;

  constructor(broker: Broker, secrets: Secrets, reportUnreadable: ReportUnreadable) {
    this.#broker = broker;
    this.#records = new Records(broker, buckets.hookResponses, RunResponsesSchema);
    this.#secrets = secrets;
    this.#reportUnreadable = reportUnreadable;
  }

  /** It reads nothing unless one of `hooks` uses a response. Responses that cannot be opened count as none. */
  async get(
    event: LifecycleEvent,
    hooks: readonly Hook[],
  ): Promise<{ responses: TextMap; revision: number }> {
    const key = keyOf(ownerOf(event), event.run);
    const used = hooks.flatMap(variablesUsedBy).some((name) => name.endsWith("_RESPONSE"));
    const stored = used && (await getRaw(this.#broker, buckets.hookResponses, key));
    if (!stored) return { responses: {}, revision: 0 };
    const values = ifReadable(() =>
      unsealHookValues(
        this.#secrets,
        fromBinary(RunResponsesSchema, stored.value).sealed,
        `responses of ${key}`,
      ),
    );
    if (!values) this.#reportUnreadable("responses", { owner: ownerOf(event), run: event.run });
    return { responses: values?.responses ?? {}, revision: stored.revision };
  }

  /** Writes over `revision`, so that a write that was held up cannot undo a later one. Returns the new revision. */
  swap(event: LifecycleEvent, responses: TextMap, revision: number): Promise<number> {
    const key = keyOf(ownerOf(event), event.run);
    const sealed = sealHookValues(this.#secrets, { responses }, `responses of ${key}`);
    return this.#records.swap(key, create(RunResponsesSchema, { sealed }), revision);
  }
}
