import type { Broker } from "@weir/broker";
import type { Metrics } from "./metrics.ts";
import type { Offers } from "./offers.ts";
import type { Workers } from "./workers.ts";

/** What the runs of one shard work with. */
export interface Shard {
  broker: Broker;
  metrics: Metrics;
  shard: number;
  workers: Workers;
  offers: Offers;
}

export interface RunName {
  stream: string;
  runId: string;
}
