import { type Broker, parseNatsUrl } from "@weir/broker";
import { runService, type Service } from "@weir/service";
import { TaskGroup, untilAborted } from "@weir/tasks";
import { createLogger } from "@weir/telemetry";
import { pino } from "pino";
import { Registry } from "prom-client";
import type { TestBroker } from "./broker.ts";

export type BrokerLogin = Pick<TestBroker, "url" | "secrets">;

export interface Running {
  stop(): Promise<void>;
}

export interface RunningService extends Running {
  /** The service's own connection, up. */
  broker: Broker;
  metrics: Registry;
  /** What it has logged, from level info up. */
  logged: Record<string, unknown>[];
}

/** Runs one replica of `service` in this process. Set WEIR_LOG_LEVEL to see its log. */
export async function startService(server: BrokerLogin, service: Service): Promise<RunningService> {
  const group = new TaskGroup();
  const metrics = new Registry();
  const logged: RunningService["logged"] = [];
  const log = process.env.WEIR_LOG_LEVEL
    ? createLogger()
    : pino({}, { write: (line) => void logged.push(JSON.parse(line)) });
  const broker = await new Promise<Broker>((onConnected, reject) => {
    const options = {
      login: parseNatsUrl(server.url),
      replicas: 1,
      secrets: server.secrets,
      log,
      metrics,
      onConnected,
    };
    group.spawn((signal) => runService(service, options, signal));
    group.join().catch(reject);
  });
  if (!(await broker.untilUp(group.signal))) await group.join();
  const stop = (): Promise<void> => {
    group.stop();
    return group.join();
  };
  return { broker, metrics, logged, stop };
}

/** A connection such as a service has, for a test that plays a service's part or looks at storage. */
export function connectBroker(server: BrokerLogin): Promise<RunningService> {
  return startService(server, { name: "test", run: (_, signal) => untilAborted(signal) });
}
