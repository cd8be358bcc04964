import { create } from "@bufbuild/protobuf";
import { metadataKeys, type Packet } from "@weir/packet";
import { type JoinSnapshot, JoinSnapshotSchema, type Seen, SeenSchema } from "@weir/proto/weir/v1/packet_log";
import type { JsonObject } from "@weir/template";
import type { PlannedStep } from "./plan.ts";

const JOIN_KEY = "bubu.join.key";

interface OpenJoin {
  time: number;
  branches: Map<string, JsonObject>;
}

export type OnLost = (step: string, reason: "join_expired" | "join_evicted") => void;

/** What ties a packet to its siblings from other branches. Without one, it passes a fan-in singly. */
export function joinIdOf({ metadata }: Packet): string | undefined {
  return metadata[JOIN_KEY]?.trim() || metadata[metadataKeys.messageId]?.trim() || undefined;
}

/** A run's fan-ins that are still waiting for a branch. */
export class Joins {
  /** The packets that this state accounts for. */
  seen: Seen = create(SeenSchema);
  /** Whether it has changed since the last snapshot. */
  changed = false;
  /** By step, then by join id, oldest first. */
  readonly #open = new Map<string, Map<string, OpenJoin>>();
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
    const open = this.#of(to.id);
    const join = open.get(id) ?? { time: now, branches: new Map() };
    for (const [sender, values] of branches) join.branches.set(sender, values);
    if (join.branches.size >= needed) {
      if (open.delete(id)) this.changed = true;
      return join.branches;
    }
    open.set(id, join);
    this.changed = true;
    for (const oldest of open.keys()) {
      if (open.size <= maxEntries) break;
      open.delete(oldest);
      this.#onLost(to.id, "join_evicted");
    }
    return undefined;
  }

  /** Gives up on the joins of a step that have waited out its timeout since they began, or since `notBefore`. */
  expire({ id, settings }: PlannedStep, now: number, notBefore: number): void {
    const timeoutMs = settings.fanIn.timeoutSeconds * 1_000;
    const open = timeoutMs > 0 ? this.#open.get(id) : undefined;
    for (const [key, { time }] of open ?? []) {
      if (now - Math.max(time, notBefore) < timeoutMs) break;
      open?.delete(key);
      this.changed = true;
      this.#onLost(id, "join_expired");
    }
  }

  snapshot(): JoinSnapshot {
    this.changed = false;
    const joins = [...this.#open].flatMap(([step, open]) =>
      [...open].map(([id, { time, branches }]) => ({
        step,
        id,
        time: BigInt(time),
        branches: Object.fromEntries(
          [...branches].map(([sender, values]) => [sender, JSON.stringify(values)]),
        ),
      })),
    );
    return create(JoinSnapshotSchema, { seen: this.seen, joins });
  }

  restore({ seen, joins }: JoinSnapshot): void {
    this.seen = seen ?? this.seen;
    this.#open.clear();
    for (const { step, id, time, branches } of joins) {
      const parsed = Object.entries(branches).map(([sender, json]): [string, JsonObject] => [
        sender,
        JSON.parse(json),
      ]);
      this.#of(step).set(id, { time: Number(time), branches: new Map(parsed) });
    }
  }

  #of(step: string): Map<string, OpenJoin> {
    const open = this.#open.get(step) ?? new Map<string, OpenJoin>();
    this.#open.set(step, open);
    return open;
  }
}
