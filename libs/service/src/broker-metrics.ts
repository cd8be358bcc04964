import type { Broker } from "@weir/broker";
import { Gauge, type Registry } from "prom-client";

/** By service name. A service that has yet to connect has no broker. */
export type Connections = Map<string, Broker | undefined>;

const GAUGES = [
  {
    name: "weir_broker_up",
    help: "1 while the service is connected to a broker that can store, else 0.",
    read: (broker: Broker): number => Number(broker.ready),
  },
  {
    name: "weir_shards_owned",
    help: "Shards that this replica of the service serves.",
    read: (broker: Broker): number => broker.ownedShards.size,
  },
];

/** Under `weir dev` the five services share one registry, and so these gauges. */
const watched = new WeakMap<Registry, Connections>();

/** The connections that `registry` reports on at each scrape. */
export function connectionsOf(registry: Registry): Connections {
  const known = watched.get(registry);
  if (known) return known;
  const connections: Connections = new Map();
  watched.set(registry, connections);
  for (const { name, help, read } of GAUGES) {
    const collect = (): void => {
      for (const [service, broker] of connections) gauge.set({ service }, broker ? read(broker) : 0);
    };
    const gauge = new Gauge({ name, help, labelNames: ["service"], registers: [registry], collect });
  }
  return connections;
}
