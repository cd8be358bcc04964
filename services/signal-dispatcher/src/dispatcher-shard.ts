import type { Broker } from "@weir/broker";
import type { Semaphore } from "@weir/tasks";
import type { Metrics } from "./metrics.ts";
import type { MissingWorkers } from "./workers/missing-workers.ts";
import type { Offers } from "./workers/offer-sender.ts";
import type { RegisteredSteps } from "./workers/registered-steps.ts";
import type { Roster } from "./workers/worker-registry.ts";

/** What the shards of one replica share. */
export interface Replica {
  broker: Broker;
  metrics: Metrics;
  registered: RegisteredSteps;
  roster: Roster;
}

/** What the runs of one shard work with. */
export interface Shard extends Replica {
  shard: number;
  missing: MissingWorkers;
  offers: Offers;
  room: Semaphore;
}

export interface RunName {
  stream: string;
  runId: string;
}
