import { create, fromBinary, type JsonValue } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { DefinitionRecordSchema } from "@weir/proto/weir/v1/definition";
import { seal, unseal } from "@weir/secrets";
import type { Broker } from "../broker.ts";
import { buckets } from "../layout/names.ts";
import { keyOf, partsOfKey } from "../layout/subject-token.ts";
import { getRaw, listRaw } from "./raw-records.ts";
import { Records, type Stored } from "./records.ts";

export type DefinitionName =
  { kind: "Story"; namespace: string; name: string } | { kind: "Transport" | "Stream"; name: string };

/** A definition that is stored, and that these secrets do not open. It stays as it is until it is applied again. */
export class UnreadableDefinitionError extends Error {
  constructor(name: DefinitionName) {
    const where = name.kind === "Story" ? ` in namespace "${name.namespace}"` : "";
    super(
      `${name.kind} "${name.name}"${where} was stored under other secrets, or is damaged. Apply it again with \`weir apply\`, or restore the secrets.json that belongs to this broker's data.`,
    );
  }

  /** The same, for the caller of a service. */
  get refusal(): ConnectError {
    return new ConnectError(this.message, Code.FailedPrecondition);
  }
}

/** The applied documents, as their authors wrote them. The hub writes them; the hook executor reads them too. */
export class Definitions {
  readonly #broker: Broker;
  readonly #records: Records<typeof DefinitionRecordSchema>;

  constructor(broker: Broker) {
    this.#broker = broker;
    this.#records = new Records(broker, buckets.definitions, DefinitionRecordSchema);
  }

  /** Throws `UnreadableDefinitionError` for one that cannot be opened. */
  async get(name: DefinitionName): Promise<JsonValue | undefined> {
    const stored = await getRaw(this.#broker, buckets.definitions, keyOfDefinition(name));
    const source = stored && this.#open(stored);
    if (stored && source === undefined) throw new UnreadableDefinitionError(name);
    return source;
  }

  /** By compare-and-set, so that a write that was held up cannot undo a later one. A caller that still waits tries again. */
  async put(name: DefinitionName, source: unknown): Promise<void> {
    const key = keyOfDefinition(name);
    const sealedSource = seal(this.#broker.secrets, Buffer.from(JSON.stringify(source)), key);
    const before = await getRaw(this.#broker, buckets.definitions, key);
    await this.#records.swap(key, create(DefinitionRecordSchema, { sealedSource }), before?.revision ?? 0);
  }

  /** Those that can be opened. */
  async all(kind: DefinitionName["kind"], signal: AbortSignal): Promise<JsonValue[]> {
    const sources = new Map<string, JsonValue>();
    for await (const stored of listRaw(this.#broker, buckets.definitions, `${kind}.>`, signal)) {
      const source = this.#open(stored);
      if (source !== undefined) sources.set(stored.key, source);
    }
    return [...sources.values()];
  }

  /** The name of every Story, whether or not it can be opened. */
  async storyNames(signal: AbortSignal): Promise<{ namespace: string; name: string }[]> {
    const keys = new Set<string>();
    for await (const { key } of listRaw(this.#broker, buckets.definitions, "Story.>", signal)) keys.add(key);
    return [...keys].map(partsOfKey).map(([, namespace = "", name = ""]) => ({ namespace, name }));
  }

  #open({ key, value }: Stored<Uint8Array>): JsonValue | undefined {
    try {
      const { sealedSource } = fromBinary(DefinitionRecordSchema, value);
      return JSON.parse(Buffer.from(unseal(this.#broker.secrets, sealedSource, key)).toString());
    } catch {
      return undefined;
    }
  }
}

function keyOfDefinition(name: DefinitionName): string {
  return name.kind === "Story" ? keyOf(name.kind, name.namespace, name.name) : keyOf(name.kind, name.name);
}
