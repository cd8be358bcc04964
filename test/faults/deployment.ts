import { ensureSecrets, signToken } from "@weir/secrets";
import { type Cluster, createCluster } from "../launcher/cluster.ts";
import { reservePort } from "../launcher/port.ts";
import { startProxy, type TcpProxy } from "../launcher/proxy.ts";
import { Restartable } from "../launcher/restartable.ts";
import { spreadRuns } from "./lanes.ts";
import { buildPrivateBundle } from "./private-bundle.ts";

export const SHARDED = ["hub-router", "signal-dispatcher", "checkpoint-store", "hook-executor"] as const;
export const SERVICES = ["connector-gateway", ...SHARDED] as const;
export const STORY_RUNS: readonly string[] = spreadRuns("default", "call");

/** Small enough to fill in seconds, and several times what a long run stores. */
const STORE_BYTES = 48 * 1024 * 1024;

export interface Replica {
  service: string;
  process: Restartable;
  port: number;
}

/** Every process of a run, none of them started yet, and the proxies between them. */
export interface Deployment {
  cluster: Cluster;
  replicas: Replica[];
  workers: Restartable[];
  producer: Restartable;
  consumer: Restartable;
  processes: Restartable[];
  /** Between the services and each broker node. */
  brokerProxies: TcpProxy[];
  /** Between the clients and whichever gateway is ready. */
  balancer: TcpProxy;
  server: { url: string; token: string };
  stop(): Promise<void>;
}

/** The status of `/readyz`, or 0 if there is no answer. */
export function readiness({ port }: Replica): Promise<number> {
  return fetch(`http://127.0.0.1:${port}/readyz`, { signal: AbortSignal.timeout(1_000) }).then(
    (response) => response.text().then(() => response.status),
    () => 0,
  );
}

export async function createDeployment(directory: string): Promise<Deployment> {
  const bundle = await buildPrivateBundle(directory);
  const token = await signToken(await ensureSecrets(directory), { scope: "admin" });
  const cluster = await createCluster(directory, STORE_BYTES);
  const brokerProxies = await Promise.all(cluster.nodes.map(({ port }) => startProxy(async () => port)));
  const { user, pass } = cluster.login;
  const env = {
    WEIR_NATS_URL: brokerProxies.map(({ port }) => `nats://${user}:${pass}@127.0.0.1:${port}`).join(),
    WEIR_NATS_REPLICAS: "3",
    WEIR_SECRETS: directory,
  };
  const places = await Promise.all(
    SERVICES.flatMap((service) => [1, 2].map(async (copy) => ({ service, copy, ...(await reservePort()) }))),
  );
  const replicas = places.map(({ service, copy, port }) => {
    const flags = service === "hook-executor" ? ["--allow-loopback-hooks"] : [];
    const command = [process.execPath, bundle.weir, "service", service, "--listen", `127.0.0.1:${port}`];
    const options = { cwd: directory, env };
    return { service, port, process: new Restartable(`${service}-${copy}`, [...command, ...flags], options) };
  });

  const gateways = replicas.filter(({ service }) => service === "connector-gateway");
  const balancer = await startProxy(async () => {
    for (const gateway of [...gateways.reverse()])
      if ((await readiness(gateway)) === 200) return gateway.port;
    return undefined;
  });
  const url = `http://127.0.0.1:${balancer.port}`;
  const client = (name: string, role: string): Restartable =>
    new Restartable(name, [process.execPath, bundle.client, role, ...STORY_RUNS], {
      cwd: directory,
      env: { WEIR_URL: url, WEIR_TOKEN: token },
    });
  const workers = [client("worker-1", "worker"), client("worker-2", "worker")];
  const producer = client("producer", "producer");
  const consumer = client("consumer", "consumer");
  const servers = [...cluster.nodes, ...replicas].map((each) => each.process);
  const processes = [...servers, ...workers, producer, consumer];
  return {
    cluster,
    replicas,
    workers,
    producer,
    consumer,
    processes,
    brokerProxies,
    balancer,
    server: { url, token },
    async stop(): Promise<void> {
      await Promise.all([...processes.map((each) => each.retire()), cluster.stop()]);
      await Promise.all([balancer, ...brokerProxies].map((proxy) => proxy.stop()));
      await Promise.all(places.map(({ release }) => release()));
    },
  };
}
