import { randomUUID } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { findNatsServer } from "@weir/nats-server";
import { reservePort } from "./port.ts";
import { Restartable } from "./restartable.ts";

const NODES = 3;

export interface Cluster {
  readonly nodes: readonly { process: Restartable; port: number }[];
  /** Of the one user, who may do everything. */
  readonly login: { user: string; pass: string };
  stop(): Promise<void>;
}

/** Three nats-server processes on loopback, with their data under `directory`. None is started yet. */
export async function createCluster(directory: string, maxStoreBytes: number): Promise<Cluster> {
  const binary = await findNatsServer();
  const login = { user: "weir", pass: randomUUID() };
  const ports = await Promise.all(
    Array.from({ length: NODES }, async () => ({ client: await reservePort(), route: await reservePort() })),
  );
  const routes = ports.map(({ route }) => `"nats://route:${login.pass}@127.0.0.1:${route.port}"`);
  const nodes = await Promise.all(
    ports.map(async ({ client, route }, index) => {
      const name = `nats-${index + 1}`;
      const file = join(directory, `${name}.conf`);
      // Without no_advertise, clients would learn the way around a proxy. Without frequent pings, a frozen
      // service would stay in its queue groups for minutes, and swallow its share of the requests.
      const config = `server_name: ${name}
listen: "127.0.0.1:${client.port}"
jetstream { store_dir: ${JSON.stringify(join(directory, name))}, sync_interval: always, max_file_store: ${maxStoreBytes} }
ping_interval: "2s"
ping_max: 2
authorization { user: ${login.user}, password: "${login.pass}" }
cluster {
  name: weir
  listen: "127.0.0.1:${route.port}"
  no_advertise: true
  authorization { user: route, password: "${login.pass}" }
  routes: [${routes.join(", ")}]
}
`;
      await writeFile(file, config, { mode: 0o600 });
      const process = new Restartable(name, [binary.path, "--config", file], { cwd: directory });
      return { process, port: client.port };
    }),
  );
  return {
    nodes,
    login,
    async stop(): Promise<void> {
      await Promise.all(nodes.map((node) => node.process.retire()));
      await Promise.all(ports.flatMap(({ client, route }) => [client.release(), route.release()]));
    },
  };
}
