import { Counter, Histogram, type Registry } from "prom-client";

export interface ExecutorMetrics {
  tries: Counter<"outcome">;
  skippedEvents: Counter<"reason">;
  unreadable: Counter<"kind">;
  lostAgents: Counter;
  trySeconds: Histogram;
}

export function createMetrics(registry: Registry): ExecutorMetrics {
  return {
    tries: new Counter({
      name: "weir_hook_tries_total",
      help: "Tries of lifecycle hooks, by outcome: success, transient or permanent.",
      labelNames: ["outcome"],
      registers: [registry],
    }),
    trySeconds: new Histogram({
      name: "weir_hook_try_duration_seconds",
      help: "How long a try of a lifecycle hook took, with any wait for the rate limit.",
      registers: [registry],
    }),
    lostAgents: new Counter({
      name: "weir_agents_lost_total",
      help: "Agents whose lease ran out.",
      registers: [registry],
    }),
    unreadable: new Counter({
      name: "weir_hook_unreadable_total",
      help: "Stored things that the executor could not decode or unseal, by kind: definition, responses, history, cursor, agent or agent_event.",
      labelNames: ["kind"],
      registers: [registry],
    }),
    skippedEvents: new Counter({
      name: "weir_hook_events_skipped_total",
      help: "Lifecycle events that ran no hook, by reason: no_hooks, duplicate, malformed, invalid_definition or unreadable_definition.",
      labelNames: ["reason"],
      registers: [registry],
    }),
  };
}
