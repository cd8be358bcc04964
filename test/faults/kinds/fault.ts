import type { Random } from "../random.ts";
import type { Stage } from "../stage.ts";

/** A fault whose victims have been chosen. */
export interface Fault {
  /** Its victims, for a reader. */
  target: string;
  /** The processes and links that it acts on. Two faults at once never share one. */
  uses: readonly string[];
  /** The processes and routes that are of no use while it lasts. */
  disables: readonly string[];
  /** True if no replica can make up for it, whatever it disables. */
  blocks?: boolean;
  /** How long it lasts outside a random run. Without this, it lasts until every lane flows in spite of it. */
  lengthMs?: number;
  /** True if it lasts, outside a random run, until every `/readyz` has answered 503. */
  mustBeNoticed?: boolean;
  /** How long after the repair a client may take to notice that its connection is dead. */
  noticeMs?: number;
  inject(stage: Stage): unknown;
  repair(stage: Stage): unknown;
}

/** A fault's name, and how to choose its victims. */
export type FaultKind = readonly [name: string, choose: (random: Random) => Fault];

/** Longer than the pings of Weir and of the SDK take to notice a silence, and than an election in NATS. */
export const SILENCE_MS = 9_000;
/** Longer than an agent's lease, than a call between services is repeated, and than the hub waits for a session. */
export const OUTAGE_MS = 20_000;
