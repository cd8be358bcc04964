import type { Broker, Medium } from "@weir/broker";
import type { TaskGroup } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import type { HubCounters } from "./observe/hub-counters.ts";
import type { MeasuredRun } from "./observe/run-metrics.ts";
import type { IdleTimeouts } from "./run/next-ending.ts";
import type { GatewayPinger } from "./sessions/gateway-pinger.ts";
import type { StallTracker } from "./stall-tracker.ts";
import type { EngramWorkerRegistry } from "./workers/engram-worker-registry.ts";

/** What all the shards of one replica share. */
export interface Hub {
  broker: Broker;
  log: Logger;
  counters: HubCounters;
  stalls: StallTracker;
  gateways: GatewayPinger;
  workers: EngramWorkerRegistry;
  idleTimeouts: IdleTimeouts;
  /** The live runs of every shard that this replica owns. */
  measuredRuns: Set<MeasuredRun>;
}

/** The hub while it owns one shard. */
export interface ShardContext extends Hub {
  shard: number;
  /**
   * The shard's tasks. State changes in memory before it is stored, so after a failed write memory may hold what
   * storage does not. Failing this group discards it, and the shard starts over from what is stored.
   */
  tasks: TaskGroup;
  /** Waits until every packet that an ingress log has now is in its inboxes, and returns the position reached. */
  routeAllStored(medium: Medium): Promise<number>;
}
