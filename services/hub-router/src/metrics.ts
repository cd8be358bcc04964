import { Counter, type Registry } from "prom-client";

export interface HubMetrics {
  dropped: Counter<"storyrun" | "step" | "reason">;
}

/** The names are those of the BubuStack hub, so that its dashboards keep working. */
export function hubMetrics(registry: Registry): HubMetrics {
  return {
    dropped: new Counter({
      name: "bobravoz_hub_messages_dropped_total",
      help: "Packets that did not reach a step, by reason.",
      labelNames: ["storyrun", "step", "reason"],
      registers: [registry],
    }),
  };
}
