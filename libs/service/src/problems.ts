import type { Registry } from "prom-client";
import { connectionsOf } from "./broker-metrics.ts";

/**
 * Why the services of this process cannot do their work. Empty while all can. Where several share the
 * process, as under `weir dev`, each cause begins with the name of its service.
 */
export function problemsOf(metrics: Registry): string[] {
  const connections = connectionsOf(metrics);
  return [...connections].flatMap(([service, broker]) =>
    (broker?.problems ?? [NOT_CONNECTED]).map((cause) =>
      connections.size > 1 ? `${service}: ${cause}` : cause,
    ),
  );
}

export const NOT_CONNECTED = "the broker is not reachable";
export const STOPPING = "the service is stopping";
