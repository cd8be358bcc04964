import { shardOf } from "@weir/broker";

/** Far apart, so that each of two replicas has some of the load. */
const SHARDS = [1, 6, 9, 14];

/** A run id for each of those shards, the same for the same arguments. */
export function spreadRuns(scope: string, prefix: string): string[] {
  return SHARDS.map((shard) => {
    for (let index = 0; ; index++) {
      if (shardOf(scope, `${prefix}-${index}`) === shard) return `${prefix}-${index}`;
    }
  });
}
