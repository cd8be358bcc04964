import { Counter, type Registry } from "prom-client";

/**
 * Counters of the whole replica. Unlike a run's metrics, they outlast the run, and no Story setting turns them off.
 */
export interface HubCounters {
  packets: Counter;
  wakeups: Counter;
  unreadable: Counter<"kind">;
  refusedSteps: Counter;
  lostBuffers: Counter;
}

export function createCounters(registry: Registry): HubCounters {
  const registers = [registry];
  return {
    packets: new Counter({
      name: "weir_hub_packets_total",
      help: "Packets that the hub has read from the ingress logs.",
      registers,
    }),
    wakeups: new Counter({
      name: "weir_hub_run_wakeups_total",
      help: "Times that a Story run woke to check its sessions, buffers and deadlines.",
      registers,
    }),
    unreadable: new Counter({
      name: "weir_hub_unreadable_total",
      help: "Stored messages that the hub could not read and passed over, by kind: ingress, inbox, joins or run.",
      labelNames: ["kind"],
      registers,
    }),
    lostBuffers: new Counter({
      name: "weir_hub_buffers_lost_total",
      help: "Buffers of steps that were in the broker's memory when it restarted, and whose packets are lost.",
      registers,
    }),
    refusedSteps: new Counter({
      name: "weir_hub_steps_refused_total",
      help: "Connections of steps that were refused because the broker allows no more consumers.",
      registers,
    }),
  };
}
