import type { Broker, LargeValues, SignalLog } from "@weir/broker";
import type { StepRegistry } from "./catalog/step-registry.ts";
import type { Metrics } from "./metrics.ts";
import type { RunRecords } from "./runs/run-records.ts";

/** What all the shards of one checkpoint store replica share. */
export interface Store {
  broker: Broker;
  metrics: Metrics;
  log: SignalLog;
  runs: RunRecords;
  steps: StepRegistry;
  values: LargeValues;
}
