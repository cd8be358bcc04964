import type { Broker } from "@weir/broker";
import type { TaskGroup } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import type { Gateways } from "./gateways.ts";
import type { Counters } from "./observe/metrics.ts";
import type { Run } from "./run/run.ts";
import type { Patience } from "./run/verdict.ts";
import type { Stalls } from "./stalls.ts";

export interface Hub {
  broker: Broker;
  log: Logger;
  counters: Counters;
  stalls: Stalls;
  gateways: Gateways;
  patience: Patience;
  /** The live runs of every shard that this replica owns. */
  runs: Set<Run>;
}

/** The hub while it owns one shard. */
export interface ShardContext extends Hub {
  shard: number;
  /**
   * Memory runs ahead of storage, so after a failed write it cannot be trusted. Failing this group
   * starts the shard over from what is stored.
   */
  tasks: TaskGroup;
}
