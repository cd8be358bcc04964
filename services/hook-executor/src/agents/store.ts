import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { type Broker, buckets, keyOf, Records, shardOfAgent, streamOfBucket, subjects } from "@weir/broker";
import { hooksFromJson } from "@weir/hooks";
import { type AgentEvent, AgentEventSchema } from "@weir/proto/weir/v1/agent";
import {
  type AgentRecord,
  AgentRecordSchema,
  type WaitingEvent,
  WaitingEventSchema,
} from "@weir/proto/weir/v1/agent_record";
import { type Secrets, seal, unseal } from "@weir/secrets";
import { type Setup, sealMaterial, unsealMaterial, type Values } from "../material.ts";
import type { Arrival } from "./life.ts";

/** A small event in a short queue rides in its agent's record, so that a report is one write. */
const MAX_INLINE_BYTES = 1024;
const MAX_INLINE_EVENTS = 64;

export interface AgentSetup extends Setup {
  hooksJson: string;
}

export function keyOfAgent(id: string): string {
  return keyOf(shardOfAgent(id), id);
}

/** Where agents are kept, and the one place that seals and unseals what they hand over. */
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

  sealSetup(id: string, { hooksJson, metadata, env, responses }: Values & { hooksJson: string }): Uint8Array {
    return sealMaterial(this.#secrets, { hooksJson, metadata, env, responses }, `agent ${id}`);
  }

  setupOf(id: string, { sealed }: AgentRecord): AgentSetup {
    if (sealed.length === 0) return { hooksJson: "", hooks: [], metadata: {}, env: {}, responses: {} };
    const { hooksJson, metadata, env, responses } = unsealMaterial(this.#secrets, sealed, `agent ${id}`);
    return { hooksJson, hooks: hooksJson ? hooksFromJson(hooksJson) : [], metadata, env, responses };
  }

  /** The queue's entry for an event that has `ahead` others before it. */
  async keepEvent(
    id: string,
    { name, event, skipReason, raised }: Arrival,
    ahead: number,
  ): Promise<WaitingEvent> {
    const sealed = seal(this.#secrets, toBinary(AgentEventSchema, event), `event ${name} of agent ${id}`);
    const entry = create(WaitingEventSchema, { name, skipReason, raised, receiveTime: timestampNow() });
    if (sealed.length <= MAX_INLINE_BYTES && ahead < MAX_INLINE_EVENTS) return { ...entry, sealed };
    await this.#events.put(keyOf(id, name), { ...entry, sealed });
    return entry;
  }

  /** Undefined if another replica has handled and erased it. */
  async readEvent(id: string, entry: WaitingEvent): Promise<AgentEvent | undefined> {
    const whole = entry.sealed.length > 0 ? entry : (await this.#events.get(keyOf(id, entry.name)))?.value;
    return (
      whole &&
      fromBinary(AgentEventSchema, unseal(this.#secrets, whole.sealed, `event ${entry.name} of agent ${id}`))
    );
  }

  /** Removes one event that is kept apart from its record, or all of them. */
  async eraseEvents(id: string, name?: string): Promise<void> {
    const filter = subjects.bucketKey(buckets.agentEvents, name ? keyOf(id, name) : `${keyOf(id)}.*`);
    await this.#broker.jsm.streams.purge(streamOfBucket(buckets.agentEvents), { filter });
  }
}
