import { shardOf } from "@weir/broker";
import type { Delivery } from "./checker.ts";
import { FLOWS, type Flow } from "./ledger.ts";

/** One for each lane of a flow. They are far apart, so that each of two replicas has some of the load. */
const SHARDS = [1, 6, 9, 14];
export const LANES: readonly number[] = SHARDS.map((_, index) => index);

/** A run id on the lane's shard, the same for the same arguments. */
export function runOnLane(scope: string, prefix: string, lane: number): string {
  for (let index = 0; ; index++) {
    if (shardOf(scope, `${prefix}-${index}`) === SHARDS[lane]) return `${prefix}-${index}`;
  }
}

/** A restarted sender counts from 1 again, so a lane's name in the ledger includes the sender's life. */
export function laneName(lane: number, life: string): string {
  return `${lane}-${life}`;
}

/** The lanes in which nothing that was offered after `time` has arrived. */
export function stalledLanes(deliveries: readonly Delivery[], time: number): string[] {
  const flowing = new Set(
    deliveries
      .filter(({ offered }) => offered > time)
      .map(({ flow, lane }) => `${flow} ${lane.split("-")[0]}`),
  );
  return FLOWS.flatMap((flow) => LANES.map((lane) => `${flow} ${lane}`)).filter((lane) => !flowing.has(lane));
}

/** The longest that an item of the flow waited for its arrival, counting from `from` at the earliest. */
export function longestWait(deliveries: readonly Delivery[], flow: Flow, from: number): number {
  return deliveries
    .filter((delivery) => delivery.flow === flow)
    .reduce((longest, { offered, arrived }) => Math.max(longest, arrived - Math.max(offered, from)), 0);
}
