import type { Broker } from "@weir/broker";
import type { Semaphore } from "@weir/tasks";
import type { DispatcherMetrics } from "./metrics.ts";
import type { MissingWorkers } from "./workers/missing-workers.ts";
import type { OfferSender } from "./workers/offer-sender.ts";
import type { RegisteredSteps } from "./workers/registered-steps.ts";
import type { WorkerRegistry } from "./workers/worker-registry.ts";

/** What the shards of one replica share. */
export interface DispatcherReplica {
  broker: Broker;
  metrics: DispatcherMetrics;
  registeredSteps: RegisteredSteps;
  workers: WorkerRegistry;
}

/** What the runs of one shard work with. */
export interface DispatcherShard extends DispatcherReplica {
  shard: number;
  missingWorkers: MissingWorkers;
  offerSender: OfferSender;
  /** A run holds a permit while it is driven, which bounds the shard's memory. */
  runPermits: Semaphore;
}

export interface RunName {
  stream: string;
  runId: string;
}
