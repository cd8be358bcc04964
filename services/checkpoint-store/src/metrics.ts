import { Counter, Histogram, type Registry } from "prom-client";

export interface StoreMetrics {
  commitSeconds: Histogram;
  signalsAfterCompletion: Counter;
  refusedSends: Counter;
  removed: Counter<"kind">;
}

export function createMetrics(registry: Registry): StoreMetrics {
  const registers = [registry];
  return {
    commitSeconds: new Histogram({
      name: "weir_commit_duration_seconds",
      help: "How long it took to store a commit of one or more turns.",
      buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5],
      registers,
    }),
    signalsAfterCompletion: new Counter({
      name: "weir_signals_after_completion_total",
      help: "Signals that woke nothing, because their run was completed.",
      registers,
    }),
    refusedSends: new Counter({
      name: "weir_sends_refused_total",
      help: "Packets from stream steps that a Story run refused, each now a dead letter.",
      registers,
    }),
    removed: new Counter({
      name: "weir_retention_removed_total",
      help: "Completed runs, dead letters and orphaned large values that retention removed.",
      labelNames: ["kind"],
      registers,
    }),
  };
}
