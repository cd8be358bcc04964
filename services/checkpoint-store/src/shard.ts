import type { Broker, LargeValues, SignalLog } from "@weir/broker";
import type { Metrics } from "./metrics.ts";
import type { Outbox } from "./outbox.ts";
import type { RunRecords } from "./run-records.ts";
import type { RunWriter } from "./run-writer.ts";
import type { StepRegistry } from "./step-registry.ts";

/** What a replica works with. */
export interface Store {
  broker: Broker;
  metrics: Metrics;
  log: SignalLog;
  runs: RunRecords;
  steps: StepRegistry;
  values: LargeValues;
}

/** What the owner of one shard works with. */
export interface Shard extends Store {
  shard: number;
  outbox: Outbox;
  writer: RunWriter;
}
