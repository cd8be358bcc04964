import { create, type JsonValue } from "@bufbuild/protobuf";
import { type DefinitionRecord, DefinitionRecordSchema } from "@weir/proto/weir/v1/definition";
import { type Secrets, seal, unseal } from "@weir/secrets";
import type { Broker } from "./broker.ts";
import { buckets } from "./names.ts";
import { Records, type Stored } from "./records.ts";
import { keyOf } from "./token.ts";

export type DefinitionName =
  { kind: "Story"; namespace: string; name: string } | { kind: "Transport" | "Stream"; name: string };

/** The applied documents, as their authors wrote them. The hub writes them; the hook executor reads them too. */
export class Definitions {
  readonly #records: Records<typeof DefinitionRecordSchema>;
  readonly #secrets: Secrets;

  constructor(broker: Broker) {
    this.#secrets = broker.secrets;
    this.#records = new Records(broker, buckets.definitions, DefinitionRecordSchema);
  }

  async get(name: DefinitionName): Promise<JsonValue | undefined> {
    const stored = await this.#records.get(keyOfDefinition(name));
    return stored && this.#open(stored);
  }

  async put(name: DefinitionName, source: unknown): Promise<void> {
    const key = keyOfDefinition(name);
    const sealedSource = seal(this.#secrets, Buffer.from(JSON.stringify(source)), key);
    await this.#records.put(key, create(DefinitionRecordSchema, { sealedSource }));
  }

  async all(kind: DefinitionName["kind"], signal: AbortSignal): Promise<JsonValue[]> {
    const sources = new Map<string, JsonValue>();
    for await (const stored of this.#records.list(`${kind}.>`, signal))
      sources.set(stored.key, this.#open(stored));
    return [...sources.values()];
  }

  #open({ key, value }: Stored<DefinitionRecord>): JsonValue {
    return JSON.parse(Buffer.from(unseal(this.#secrets, value.sealedSource, key)).toString());
  }
}

function keyOfDefinition(name: DefinitionName): string {
  return name.kind === "Story" ? keyOf(name.kind, name.namespace, name.name) : keyOf(name.kind, name.name);
}
