import type { Broker, LargeValues, SignalLog } from "@weir/broker";
import type { StepRegistry } from "./catalog/step-registry.ts";
import type { StoreMetrics } from "./metrics.ts";
import type { RunRecords } from "./runs/run-records.ts";

/** What all the shards of one checkpoint store replica share. */
export interface StoreReplica {
  broker: Broker;
  metrics: StoreMetrics;
  log: SignalLog;
  runs: RunRecords;
  steps: StepRegistry;
  values: LargeValues;
}
