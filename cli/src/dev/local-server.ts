import { type Broker, parseNatsUrl, subjects } from "@weir/broker";
import { checkpointStore } from "@weir/checkpoint-store";
import { connectorGateway } from "@weir/connector-gateway";
import { hookExecutor } from "@weir/hook-executor";
import type { ProxySettings } from "@weir/hooks/proxy-settings";
import { hubRouter } from "@weir/hub-router";
import { refuseFullDisk, SupervisedServer, type SyncMode } from "@weir/nats-server";
import { readSecrets, type Secrets, signToken } from "@weir/secrets";
import { type Address, formatAddress, runService } from "@weir/service";
import { signalDispatcher } from "@weir/signal-dispatcher";
import { Notifier, TaskGroup } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import { exportSpans } from "@weir/telemetry/export";
import { Registry } from "prom-client";
import { openDataDirectory, writeServerFile } from "./data-directory.ts";

export interface LocalSettings {
  directory: string;
  port: number;
  natsPort: number;
  sync: SyncMode;
  hookRateLimit?: number;
  proxies: ProxySettings;
  /** The other origins whose pages may connect. */
  origins: readonly string[];
  retentionMs: number | undefined;
}

export interface LocalServer {
  url: string;
  /** An admin token. */
  token: string;
  /** With the user and password of a signal publisher. */
  natsUrl: string;
  /** A warning about the broker's version. */
  advisory?: string;
}

/**
 * Runs a broker and the five services on loopback for as long as `work` lasts. The signal of `work` aborts
 * with `signal`, or when the server fails. The services outlast `work`, so that its clients can drain.
 */
export async function withLocalServer(
  settings: LocalSettings,
  log: Logger,
  signal: AbortSignal,
  work: (server: LocalServer, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  await refuseFullDisk(settings.directory);
  const secrets = await openDataDirectory(settings.directory);
  const spans = await exportSpans("weir", (line) => log.warn(line));
  const nats = await SupervisedServer.start(
    {
      directory: settings.directory,
      port: settings.natsPort,
      passwords: secrets.natsPasswords,
      publisherSubjects: [subjects.anySignal],
      sync: settings.sync,
    },
    log,
  );
  const services = new TaskGroup();
  const foreground = new TaskGroup(signal);
  const supervisor = new AbortController();
  const supervised = nats.run(supervisor.signal).catch((error: unknown) => services.fail(error));
  const drained = services.join().catch((error: unknown) => foreground.fail(error));

  foreground.spawn(async (running) => {
    const url = await startServices(services, { nats, secrets, settings, log }, running);
    if (url === undefined) return;
    const token = await signToken(secrets, { scope: "admin" });
    await writeServerFile(settings.directory, { url, token });
    await work({ url, token, natsUrl: nats.server.publisherUrl, advisory: nats.server.advisory }, running);
    foreground.stop();
  });
  try {
    await foreground.join();
  } finally {
    services.stop();
    await drained;
    supervisor.abort();
    await supervised;
    await spans.close();
  }
}

interface ServiceDependencies {
  nats: SupervisedServer;
  secrets: Secrets;
  settings: LocalSettings;
  log: Logger;
}

/** Returns the gateway's URL once all five services are up, or undefined if `signal` aborts first. */
async function startServices(
  group: TaskGroup,
  { nats, secrets, settings, log }: ServiceDependencies,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { directory, port, origins, retentionMs, hookRateLimit, proxies } = settings;
  const changed = new Notifier();
  const brokers: Broker[] = [];
  let url: string | undefined;
  const onListening = (bound: Address): void => {
    url = `http://${formatAddress(bound)}`;
    changed.notify();
  };
  const onConnected = (broker: Broker): void => {
    brokers.push(broker);
    changed.notify();
  };
  const services = [
    connectorGateway({
      address: { host: "127.0.0.1", port },
      addressFlag: "--port",
      origins,
      secrets,
      rereadSecrets: () => readSecrets(directory),
      hostProblems: () => (nats.problem ? [nats.problem] : []),
      onListening,
    }),
    hubRouter(),
    signalDispatcher(),
    checkpointStore({ retentionMs }),
    hookExecutor({ allowLoopback: true, requestsPerSecond: hookRateLimit, proxies }),
  ];
  // One registry, so that the gateway's /metrics covers all five.
  const options = {
    login: parseNatsUrl(nats.server.url),
    replicas: 1,
    secrets,
    log,
    metrics: new Registry(),
    onConnected,
  };
  for (const service of services) group.spawn((running) => runService(service, options, running));

  await changed.until(() => url !== undefined && brokers.length === services.length, signal);
  await Promise.all(brokers.map((broker) => broker.untilUp(signal)));
  return signal.aborted ? undefined : url;
}
