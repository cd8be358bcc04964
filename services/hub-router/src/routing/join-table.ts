import { create } from "@bufbuild/protobuf";
import { metadataKeys, type Packet } from "@weir/packet";
import { type JoinSnapshot, JoinSnapshotSchema, type Seen, SeenSchema } from "@weir/proto/weir/v1/packet_log";
import type { JsonObject } from "@weir/template";
import type { PlannedStep } from "./routing-plan.ts";

const JOIN_KEY = "bubu.join.key";

interface OpenJoin {
  time: number;
  /** Each as JSON, which is how it is measured and stored. */
  branches: Map<string, string>;
}

/** The joins of one step, oldest first. */
interface StepJoins {
  open: Map<string, OpenJoin>;
  bytes: number;
  /**
   * By join id, the branches that an evicted join still lacked. They are ignored when they come. Otherwise each would
   * open a join that can never complete, and evict one that could.
   */
  evicted: Map<string, Set<string>>;
}

const REMEMBERED_EVICTIONS = 10_000;

export interface JoinWait {
  packets: number;
  /** When the oldest join was opened, in Unix milliseconds. */
  since: number;
  lacking: string[];
}

export type OnLost = (step: string, reason: "join_expired" | "join_evicted") => void;

/** What ties a packet to its siblings from other branches. Without one, it passes a fan-in singly. */
export function joinIdOf({ metadata }: Packet): string | undefined {
  return metadata[JOIN_KEY]?.trim() || metadata[metadataKeys.messageId]?.trim() || undefined;
}

/**
 * A run's open joins: the fan-ins that have had some of their branches and wait for the rest. A step's oldest joins
 * are evicted when it exceeds its limits. PacketRouter stores a snapshot before the ingress log is trimmed. After a
 * crash the snapshot is restored, and its `seen` keeps a packet that is read again from arriving twice.
 */
export class JoinTable {
  /** Which packets have arrived here already. */
  seen: Seen = create(SeenSchema);
  /** Whether it has changed since the last snapshot. */
  changed = false;
  readonly #steps = new Map<string, StepJoins>();
  readonly #onLost: OnLost;

  constructor(onLost: OnLost) {
    this.#onLost = onLost;
  }

  /** Records branches, and returns all of the join's if that completes it. A branch's later packet replaces its earlier. */
  arrive(
    to: PlannedStep,
    id: string,
    branches: ReadonlyMap<string, JsonObject>,
    now: number,
  ): Map<string, JsonObject> | undefined {
    const { mode, quorum, maxEntries } = to.settings.fanIn;
    const all = to.step.needs.length;
    const needed = { all, any: 1, quorum: Math.min(quorum ?? all, all) }[mode];
    const joins = this.#of(to.id);
    const lacking = joins.evicted.get(id);
    if (lacking && [...branches.keys()].filter((sender) => lacking.delete(sender)).length > 0) {
      if (lacking.size === 0) joins.evicted.delete(id);
      return undefined;
    }
    const join = joins.open.get(id) ?? { time: now, branches: new Map<string, string>() };
    if (new Set([...join.branches.keys(), ...branches.keys()]).size >= needed) {
      this.#close(joins, id);
      const earlier = [...join.branches].map(([sender, json]): [string, JsonObject] => [
        sender,
        JSON.parse(json),
      ]);
      return new Map([...earlier, ...branches]);
    }
    joins.bytes -= bytesOf(join);
    for (const [sender, values] of branches) join.branches.set(sender, JSON.stringify(values));
    joins.bytes += bytesOf(join);
    joins.open.set(id, join);
    this.changed = true;
    const { maxBytes } = to.settings.backpressure.buffer;
    for (const [oldest, { branches: arrived }] of joins.open) {
      if (joins.open.size === 1 || (joins.open.size <= maxEntries && joins.bytes <= maxBytes)) break;
      this.#close(joins, oldest);
      this.#onLost(to.id, "join_evicted");
      joins.evicted.set(oldest, new Set(to.step.needs.filter((need) => !arrived.has(need))));
      const [forgotten] = joins.evicted.keys();
      if (forgotten && joins.evicted.size > REMEMBERED_EVICTIONS) joins.evicted.delete(forgotten);
    }
    return undefined;
  }

  /**
   * Gives up on the joins of a step that have waited out its timeout, and returns when the next one will have.
   * `waitsSince` says from when to count for a join that was opened at a given time.
   */
  expire({ id, settings }: PlannedStep, now: number, waitsSince: (opened: number) => number): number {
    const timeoutMs = settings.fanIn.timeoutSeconds * 1_000;
    const joins = this.#steps.get(id);
    if (!joins || timeoutMs === 0) return Number.POSITIVE_INFINITY;
    for (const [key, { time }] of joins.open) {
      const deadline = waitsSince(time) + timeoutMs;
      if (now < deadline) return deadline;
      this.#close(joins, key);
      this.#onLost(id, "join_expired");
    }
    return Number.POSITIVE_INFINITY;
  }

  /** What waits in a step's joins, and which of its needs the oldest join lacks. */
  waitingAt({ id, step }: PlannedStep): JoinWait | undefined {
    const open = [...(this.#steps.get(id)?.open.values() ?? [])];
    const [oldest] = open;
    if (!oldest) return undefined;
    const packets = open.reduce((sum, { branches }) => sum + branches.size, 0);
    return { packets, since: oldest.time, lacking: step.needs.filter((need) => !oldest.branches.has(need)) };
  }

  snapshot(): JoinSnapshot {
    this.changed = false;
    const joins = [...this.#steps].flatMap(([step, { open }]) =>
      [...open].map(([id, { time, branches }]) => ({
        step,
        id,
        time: BigInt(time),
        branches: Object.fromEntries(branches),
      })),
    );
    return create(JoinSnapshotSchema, { seen: this.seen, joins });
  }

  restore({ seen, joins }: JoinSnapshot): void {
    this.seen = seen ?? this.seen;
    this.#steps.clear();
    for (const { step, id, time, branches } of joins) {
      const join = { time: Number(time), branches: new Map(Object.entries(branches)) };
      this.#of(step).open.set(id, join);
      this.#of(step).bytes += bytesOf(join);
    }
  }

  #close(joins: StepJoins, id: string): void {
    const join = joins.open.get(id);
    if (!join) return;
    joins.open.delete(id);
    joins.bytes -= bytesOf(join);
    this.changed = true;
  }

  #of(step: string): StepJoins {
    const joins = this.#steps.get(step) ?? { open: new Map(), bytes: 0, evicted: new Map() };
    this.#steps.set(step, joins);
    return joins;
  }
}

function bytesOf({ branches }: OpenJoin): number {
  return [...branches.values()].reduce((sum, json) => sum + json.length, 0);
}
