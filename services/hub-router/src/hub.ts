import type { Broker } from "@weir/broker";
import type { TaskGroup } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import type { HubCounters } from "./observe/hub-counters.ts";
import type { MeasuredRun } from "./observe/run-metrics.ts";
import type { IdleTimeouts } from "./run/next-ending.ts";
import type { GatewayPinger } from "./sessions/gateway-pinger.ts";
import type { StallTracker } from "./stall-tracker.ts";

export interface Hub {
  broker: Broker;
  log: Logger;
  counters: HubCounters;
  stalls: StallTracker;
  gateways: GatewayPinger;
  idleTimeouts: IdleTimeouts;
  /** The live runs of every shard that this replica owns. */
  measuredRuns: Set<MeasuredRun>;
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
