import { isDeepStrictEqual } from "node:util";
import type { JsonValue } from "@bufbuild/protobuf";
import { type Broker, type DefinitionName, Definitions, ownerOf } from "@weir/broker";
import type { Hook } from "@weir/hooks";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import { parseStory, parseStream } from "@weir/story";

/** What an owner declares. */
export interface Declared {
  hooks: readonly Hook[];
  env: Readonly<Record<string, string>>;
}

type Reading = Declared | "invalid";

interface Reader {
  /** Settles when the read under way does. */
  busy: Promise<unknown>;
  /** A read that has not begun, which everyone who asks until then can share. */
  next?: Promise<Reading>;
  parsed?: { source: JsonValue; reading: Reading };
}

const NOTHING: Declared = { hooks: [], env: {} };

/** The hooks of events' owners. Every answer comes from a read that began after its question. */
export class AppliedHooks {
  readonly #definitions: Definitions;
  readonly #readers = new Map<string, Reader>();

  constructor(broker: Broker) {
    this.#definitions = new Definitions(broker);
  }

  of(event: LifecycleEvent): Promise<Reading> {
    const owner = ownerOf(event);
    const reader = this.#readers.get(owner) ?? { busy: Promise.resolve() };
    this.#readers.set(owner, reader);
    if (reader.next) return reader.next;
    const reading = reader.busy.then(() => this.#read(event, reader));
    reader.next = reading;
    reader.busy = Promise.allSettled([reading]).then(() => {
      // A stream needs no definition, so there is no end to the names that have none.
      if (!reader.parsed && !reader.next) this.#readers.delete(owner);
    });
    return reading;
  }

  async #read(event: LifecycleEvent, reader: Reader): Promise<Reading> {
    reader.next = undefined;
    const name = definitionOf(event);
    const source = name && (await this.#definitions.get(name));
    if (!name || source === undefined) return NOTHING;
    if (!reader.parsed || !isDeepStrictEqual(source, reader.parsed.source)) {
      reader.parsed = { source, reading: parse(name, source) };
    }
    return reader.parsed.reading;
  }
}

function definitionOf({ owner }: LifecycleEvent): DefinitionName | undefined {
  if (owner.case === "story")
    return { kind: "Story", namespace: owner.value.namespace, name: owner.value.name };
  return owner.case === "stream" ? { kind: "Stream", name: owner.value.name } : undefined;
}

function parse({ kind }: DefinitionName, source: JsonValue): Reading {
  try {
    const { hooks, env } = kind === "Story" ? parseStory(source) : parseStream(source);
    return { hooks, env };
  } catch {
    // The error may quote the definition, secrets and all.
    return "invalid";
  }
}
