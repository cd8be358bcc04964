import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import {
  type Broker,
  buckets,
  getMessage,
  getRaw,
  keyOf,
  listRaw,
  Records,
  type Stored,
  shardOfAgent,
  streamOfBucket,
  subjects,
  trim,
} from "@weir/broker";
import { hooksFromJson } from "@weir/hooks";
import { type AgentEvent, AgentEventSchema } from "@weir/proto/weir/v1/agent";
import {
  type AgentRecord,
  AgentRecordSchema,
  type WaitingEvent,
  WaitingEventSchema,
} from "@weir/proto/weir/v1/agent_record";
import { type Secrets, seal, unseal } from "@weir/secrets";
import {
  type HookSetup,
  type HookValues,
  sealHookValues,
  unsealHookValues,
} from "../delivery/hook-values.ts";
import { ifReadable } from "../unreadable.ts";
import type { IncomingEvent } from "./record-transitions.ts";

/**
 * A small event in a short queue is stored inside its agent's record, so that a report costs one write. Any other
 * is stored separately, to keep the record small.
 */
const MAX_INLINE_BYTES = 1024;
const MAX_INLINE_EVENTS = 64;

export interface AgentSetup extends HookSetup {
  hooksJson: string;
}

export const NO_SETUP: AgentSetup = { hooksJson: "", hooks: [], metadata: {}, env: {}, responses: {} };

export function keyOfAgent(id: string): string {
  return keyOf(shardOfAgent(id), id);
}

/** Undefined for bytes that are not the record of the agent that their key names. */
export function decodeAgent({ key, value }: Stored<Uint8Array>): AgentRecord | undefined {
  const record = ifReadable(() => fromBinary(AgentRecordSchema, value));
  return record?.summary?.id && keyOfAgent(record.summary.id) === key ? record : undefined;
}

/**
 * Reads and writes agents' records, and the events that are stored separately from them. It is the one place that
 * seals and unseals an agent's hooks, variables and queued events. It holds no state of its own. A separate event
 * is written before the record that refers to it, so a crash in between leaves no entry without its event.
 */
export class AgentStore {
  readonly records: Records<typeof AgentRecordSchema>;
  readonly #events: Records<typeof WaitingEventSchema>;
  readonly #broker: Broker;
  readonly #secrets: Secrets;

  constructor(broker: Broker, secrets: Secrets) {
    this.records = new Records(broker, buckets.agents, AgentRecordSchema);
    this.#events = new Records(broker, buckets.agentEvents, WaitingEventSchema);
    this.#broker = broker;
    this.#secrets = secrets;
  }

  /** An agent that is not stored, or whose record is damaged, has an empty record. */
  async get(id: string): Promise<Stored<AgentRecord>> {
    const key = keyOfAgent(id);
    const stored = await getRaw(this.#broker, buckets.agents, key);
    const value = (stored && decodeAgent(stored)) ?? create(AgentRecordSchema);
    return { key, value, revision: stored?.revision ?? 0 };
  }

  /** A record that is damaged has no value. One written meanwhile may come twice. */
  async *list(filter: string, signal: AbortSignal): AsyncGenerator<Stored<AgentRecord | undefined>> {
    for await (const stored of listRaw(this.#broker, buckets.agents, filter, signal))
      yield { ...stored, value: decodeAgent(stored) };
  }

  sealSetup(
    id: string,
    { hooksJson, metadata, env, responses }: HookValues & { hooksJson: string },
  ): Uint8Array {
    return sealHookValues(this.#secrets, { hooksJson, metadata, env, responses }, `agent ${id}`);
  }

  /** Undefined if it cannot be opened. */
  setupOf(id: string, { sealed }: AgentRecord): AgentSetup | undefined {
    if (sealed.length === 0) return NO_SETUP;
    return ifReadable(() => {
      const { hooksJson, metadata, env, responses } = unsealHookValues(this.#secrets, sealed, `agent ${id}`);
      return { hooksJson, hooks: hooksJson ? hooksFromJson(hooksJson) : [], metadata, env, responses };
    });
  }

  /**
   * Seals an event that has `ahead` others before it, stores it separately if need be, and returns its queue entry.
   */
  async keepEvent(
    id: string,
    { name, event, skipReason, raised }: IncomingEvent,
    ahead: number,
  ): Promise<WaitingEvent> {
    const sealed = seal(this.#secrets, toBinary(AgentEventSchema, event), `event ${name} of agent ${id}`);
    const entry = create(WaitingEventSchema, { name, skipReason, raised, receiveTime: timestampNow() });
    if (sealed.length <= MAX_INLINE_BYTES && ahead < MAX_INLINE_EVENTS) return { ...entry, sealed };
    await this.#events.put(keyOf(id, name), { ...entry, sealed });
    return entry;
  }

  /** Undefined if it is gone or cannot be opened. */
  async readEvent(id: string, entry: WaitingEvent): Promise<AgentEvent | undefined> {
    const separate =
      entry.sealed.length > 0
        ? undefined
        : await getRaw(this.#broker, buckets.agentEvents, keyOf(id, entry.name));
    return ifReadable(() => {
      const { sealed } = separate ? fromBinary(WaitingEventSchema, separate.value) : entry;
      return fromBinary(
        AgentEventSchema,
        unseal(this.#secrets, sealed, `event ${entry.name} of agent ${id}`),
      );
    });
  }

  /** The revision of the agent's newest separately stored event, or 0. */
  async lastSeparateEvent(id: string): Promise<number> {
    const { stream, filter } = eventsOf(id);
    return (await getMessage(this.#broker, stream, { last_by_subj: filter }))?.sequence ?? 0;
  }

  /**
   * Removes one separately stored event. Names are not reused, so a purge that is held up cannot remove a later
   * event.
   */
  async eraseEvent(id: string, name: string): Promise<void> {
    const filter = subjects.bucketKey(buckets.agentEvents, keyOf(id, name));
    await this.#broker.jsm.streams.purge(streamOfBucket(buckets.agentEvents), { filter });
  }

  /**
   * Removes the agent's separately stored events up to revision `through`. Without that bound, a purge that was
   * held up could remove the new events of a lost agent that has registered again.
   */
  eraseEvents(id: string, through: number): Promise<void> {
    return trim(this.#broker, eventsOf(id), through + 1);
  }
}

function eventsOf(id: string): { stream: string; filter: string } {
  const filter = subjects.bucketKey(buckets.agentEvents, `${keyOf(id)}.*`);
  return { stream: streamOfBucket(buckets.agentEvents), filter };
}
