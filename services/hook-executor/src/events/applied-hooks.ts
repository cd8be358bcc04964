import { isDeepStrictEqual } from "node:util";
import type { JsonValue } from "@bufbuild/protobuf";
import {
  type Broker,
  type DefinitionName,
  Definitions,
  ownerOf,
  UnreadableDefinitionError,
} from "@weir/broker";
import type { Hook } from "@weir/hooks";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import { parseStory, parseStream } from "@weir/story";
import { pause } from "@weir/tasks";
import type { ReportUnreadable } from "../unreadable.ts";

/** How often events look whether their unreadable definition has been applied again. */
const LOOK_AGAIN_MS = 2_000;

/** The hooks and `env` in the definition of a Story or a stream. */
export interface DeclaredHooks {
  hooks: readonly Hook[];
  env: Readonly<Record<string, string>>;
}

type HookLookup = DeclaredHooks | "invalid" | UnreadableDefinitionError;

interface DefinitionReader {
  /** Settles when the read under way does. */
  busy: Promise<unknown>;
  /** A read that has not begun, which everyone who asks until then can share. */
  next?: Promise<HookLookup>;
  /** The last definition read and its parsed form. There is no `source` while the definition cannot be unsealed. */
  parsed?: { source?: JsonValue; lookup: HookLookup };
}

const NOTHING: DeclaredHooks = { hooks: [], env: {} };

/**
 * Looks up the hooks that an event's Story or stream declares in its applied definition. Every answer comes from a
 * read of the broker that began after the question, so an event never misses a definition applied before it. An
 * owner has one read in flight, and all who ask meanwhile share the next.
 *
 * It keeps each owner's last parsed definition only to avoid parsing it again, so a crash loses nothing.
 */
export class AppliedHooks {
  readonly #definitions: Definitions;
  readonly #readers = new Map<string, DefinitionReader>();
  readonly #reportUnreadable: ReportUnreadable;

  constructor(broker: Broker, reportUnreadable: ReportUnreadable) {
    this.#reportUnreadable = reportUnreadable;
    this.#definitions = new Definitions(broker);
  }

  of(event: LifecycleEvent): Promise<HookLookup> {
    const owner = ownerOf(event);
    const reader = this.#readers.get(owner) ?? { busy: Promise.resolve() };
    this.#readers.set(owner, reader);
    if (reader.next) return reader.next;
    const lookup = reader.busy.then(() => this.#read(event, reader));
    reader.next = lookup;
    reader.busy = Promise.allSettled([lookup]).then(() => {
      // A stream can be used without a definition, under any name. Keeping a reader for each would leak memory.
      if (!reader.parsed && !reader.next) this.#readers.delete(owner);
    });
    return lookup;
  }

  /** Waits until the definition of the event's owner can be opened. False if `deadline` passed or `signal` aborted first. */
  async untilReadable(event: LifecycleEvent, deadline: number, signal: AbortSignal): Promise<boolean> {
    while (Date.now() < deadline) {
      // All waiting events look at the same moments, and so share their reads.
      await pause(LOOK_AGAIN_MS - (Date.now() % LOOK_AGAIN_MS), signal);
      if (signal.aborted) return false;
      if (!((await this.of(event)) instanceof UnreadableDefinitionError)) return true;
    }
    return false;
  }

  async #read(event: LifecycleEvent, reader: DefinitionReader): Promise<HookLookup> {
    reader.next = undefined;
    const name = definitionOf(event);
    let source: JsonValue | undefined;
    try {
      source = name && (await this.#definitions.get(name));
    } catch (error) {
      if (!(error instanceof UnreadableDefinitionError)) throw error;
      if (!(reader.parsed?.lookup instanceof UnreadableDefinitionError))
        this.#reportUnreadable("definition", { owner: ownerOf(event) });
      reader.parsed = { lookup: error };
      return error;
    }
    if (!name || source === undefined) return NOTHING;
    if (!reader.parsed || !isDeepStrictEqual(source, reader.parsed.source)) {
      reader.parsed = { source, lookup: parse(name, source) };
    }
    return reader.parsed.lookup;
  }
}

function definitionOf({ owner }: LifecycleEvent): DefinitionName | undefined {
  if (owner.case === "story")
    return { kind: "Story", namespace: owner.value.namespace, name: owner.value.name };
  return owner.case === "stream" ? { kind: "Stream", name: owner.value.name } : undefined;
}

function parse({ kind }: DefinitionName, source: JsonValue): HookLookup {
  try {
    const { hooks, env } = kind === "Story" ? parseStory(source) : parseStream(source);
    return { hooks, env };
  } catch {
    // The error is dropped, because it may quote secrets from the definition.
    return "invalid";
  }
}
