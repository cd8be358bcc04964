import { create, type JsonValue } from "@bufbuild/protobuf";
import { DefinitionRecordSchema } from "@weir/proto/weir/v1/definition";
import type { Broker } from "./broker.ts";
import { buckets } from "./names.ts";
import { Records } from "./records.ts";
import { keyOf } from "./token.ts";

export type DefinitionName =
  { kind: "Story"; namespace: string; name: string } | { kind: "Transport" | "Stream"; name: string };

/** The applied documents, as their authors wrote them. The hub writes them; the hook executor reads them too. */
export class Definitions {
  readonly #records: Records<typeof DefinitionRecordSchema>;

  constructor(broker: Broker) {
    this.#records = new Records(broker, buckets.definitions, DefinitionRecordSchema);
  }

  async get(name: DefinitionName): Promise<JsonValue | undefined> {
    const stored = await this.#records.get(keyOfDefinition(name));
    return stored && JSON.parse(stored.value.sourceJson);
  }

  async put(name: DefinitionName, source: unknown): Promise<void> {
    const record = create(DefinitionRecordSchema, { sourceJson: JSON.stringify(source) });
    await this.#records.put(keyOfDefinition(name), record);
  }

  async all(kind: DefinitionName["kind"], signal: AbortSignal): Promise<JsonValue[]> {
    const sources = new Map<string, JsonValue>();
    for await (const { key, value } of this.#records.list(`${kind}.>`, signal)) {
      sources.set(key, JSON.parse(value.sourceJson));
    }
    return [...sources.values()];
  }
}

function keyOfDefinition(name: DefinitionName): string {
  return name.kind === "Story" ? keyOf(name.kind, name.namespace, name.name) : keyOf(name.kind, name.name);
}
