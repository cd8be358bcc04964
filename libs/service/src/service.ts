import { Broker, type BrokerOptions } from "@weir/broker";
import type { Secrets } from "@weir/secrets";
import type { Logger } from "@weir/telemetry";
import type { Registry } from "prom-client";
import { connectionsOf } from "./broker-metrics.ts";
import { registerProcessMetrics } from "./process-metrics.ts";

export interface ServiceContext {
  broker: Broker;
  log: Logger;
  metrics: Registry;
  secrets: Secrets;
}

/** The outline of all five services: a name, and work that lasts until `signal` aborts and then drains. */
export interface Service {
  name: string;
  run(context: ServiceContext, signal: AbortSignal): Promise<void>;
}

export interface ServiceOptions extends BrokerOptions {
  metrics: Registry;
  /** Called once the service has a connection, for readiness checks. */
  onConnected?(broker: Broker): void;
}

/** Runs `service` on a broker connection of its own. It rejects only for what a restart would not mend. */
export async function runService(
  service: Service,
  options: ServiceOptions,
  signal: AbortSignal,
): Promise<void> {
  const log = options.log.child({ service: service.name });
  const login = { ...options.login, name: service.name };
  registerProcessMetrics(options.metrics);
  const connections = connectionsOf(options.metrics).set(service.name, undefined);
  await Broker.use({ ...options, login, log }, signal, (broker, running) => {
    connections.set(service.name, broker);
    options.onConnected?.(broker);
    return service.run({ broker, log, metrics: options.metrics, secrets: options.secrets }, running);
  });
}
