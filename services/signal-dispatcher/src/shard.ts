import type { Broker } from "@weir/broker";
import type { Semaphore } from "@weir/tasks";
import type { Metrics } from "./metrics.ts";
import type { MissingWorkers } from "./missing-workers.ts";
import type { Offers } from "./offers.ts";
import type { RegisteredSteps } from "./registered-steps.ts";
import type { Roster } from "./roster.ts";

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
