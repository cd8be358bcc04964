import { create } from "@bufbuild/protobuf";
import { type Broker, buckets, keyOf, ownerOf, Records } from "@weir/broker";
import { type Hook, responseVariable, variablesUsedBy } from "@weir/hooks";
import { RunResponsesSchema } from "@weir/proto/weir/v1/hook_history";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import type { Secrets } from "@weir/secrets";
import { sealMaterial, type Texts, unsealMaterial } from "./material.ts";

/** Four responses of the largest size. They share a record with their agent's other state. */
const MAX_BYTES = 256 * 1024;

export function isResponseUsed(name: string, hooks: readonly Hook[]): boolean {
  const variable = responseVariable(name);
  return hooks.some((hook) => variablesUsedBy(hook).includes(variable));
}

/** The responses that one of `hooks` reads. One that does not fit is left out, and so reads as unresolved. */
export function keptResponses(responses: Texts, hooks: readonly Hook[]): Texts {
  let room = MAX_BYTES;
  const kept = Object.entries(responses).filter(([name, text]) => {
    const bytes = Buffer.byteLength(name + text);
    if (bytes > room || !isResponseUsed(name, hooks)) return false;
    room -= bytes;
    return true;
  });
  return Object.fromEntries(kept);
}

/** The responses of each Story run and stream run, for the hooks of its later events. */
export class RunResponses {
  readonly #records: Records<typeof RunResponsesSchema>;
  readonly #secrets: Secrets;

  constructor(broker: Broker, secrets: Secrets) {
    this.#records = new Records(broker, buckets.hookResponses, RunResponsesSchema);
    this.#secrets = secrets;
  }

  /** It reads nothing unless one of `hooks` uses a response. */
  async get(event: LifecycleEvent, hooks: readonly Hook[]): Promise<Texts> {
    if (!hooks.flatMap(variablesUsedBy).some((name) => name.endsWith("_RESPONSE"))) return {};
    const key = keyOf(ownerOf(event), event.run);
    const stored = await this.#records.get(key);
    return stored ? unsealMaterial(this.#secrets, stored.value.sealed, `responses of ${key}`).responses : {};
  }

  async put(event: LifecycleEvent, responses: Texts): Promise<void> {
    const key = keyOf(ownerOf(event), event.run);
    const sealed = sealMaterial(this.#secrets, { responses }, `responses of ${key}`);
    await this.#records.put(key, create(RunResponsesSchema, { sealed }));
  }
}
