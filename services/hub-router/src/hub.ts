import type { Broker } from "@weir/broker";
import type { TaskGroup } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import type { HubMetrics } from "./metrics.ts";

export interface Hub {
  broker: Broker;
  log: Logger;
  metrics: HubMetrics;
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
