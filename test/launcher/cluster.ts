import { randomUUID } from "node:crypto";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { findNatsServer } from "@weir/nats-server";
import { reservePort } from "./port.ts";
import { ROOT } from "./process.ts";
import { startProxy, type TcpProxy } from "./proxy.ts";
import { Restartable } from "./restartable.ts";

const NODES = 3;
const SHIPPED_CONFIG = "deploy/nats.cluster.conf";

export interface ClusterNode {
  readonly process: Restartable;
  readonly port: number;
  /** Of the monitoring endpoints, such as `/connz` and `/jsz`. */
  readonly monitorPort: number;
  readonly storeDirectory: string;
  /** The proxies on every route to and from this node. Holding them all partitions it from the others. */
  readonly routes: readonly TcpProxy[];
}

export interface Cluster {
  readonly nodes: readonly ClusterNode[];
  /** Of the one user, who may do everything. */
  readonly login: { user: string; pass: string };
  stop(): Promise<void>;
}

/**
 * Three nats-server processes on loopback, with the settings that Weir ships and their data under `directory`.
 * None is started yet.
 */
export async function createCluster(directory: string, maxStoreBytes: number): Promise<Cluster> {
  const binary = await findNatsServer();
  const shipped = await readFile(join(ROOT, SHIPPED_CONFIG), "utf8");
  const login = { user: "weir", pass: randomUUID() };
  // Nodes pass on their peers' addresses, and would so find the way around the proxies. Each therefore
  // advertises this port, on which nothing listens.
  const deadEnd = await reservePort();
  const places = await Promise.all(
    Array.from({ length: NODES }, async (_, index) => ({
      name: `nats-${index + 1}`,
      client: await reservePort(),
      route: await reservePort(),
      monitor: await reservePort(),
    })),
  );
  const links = await Promise.all(
    places.flatMap((from) =>
      places
        .filter((to) => to !== from)
        .map(async (to) => ({ from, to, proxy: await startProxy(async () => to.route.port) })),
    ),
  );
  const nodes = await Promise.all(
    places.map(async (place): Promise<ClusterNode> => {
      const { name, client, route, monitor } = place;
      const home = join(directory, name);
      const storeDirectory = join(home, "data");
      const urls = links
        .filter(({ from }) => from === place)
        .map(({ proxy }) => `"nats://route:${login.pass}@127.0.0.1:${proxy.port}"`);
      const files = {
        "nats.conf": replaceEach(shipped.replace(/^\s*max_file_store\b.*$/m, ""), {
          '"0.0.0.0:4222"': `"127.0.0.1:${client.port}"`,
          '"0.0.0.0:6222"': `"127.0.0.1:${route.port}"`,
          '"127.0.0.1:8222"': `"127.0.0.1:${monitor.port}"`,
          '"/data"': `${JSON.stringify(storeDirectory)}\n  max_file_store: ${maxStoreBytes}`,
        }),
        "auth/authorization.conf": `authorization { user: ${login.user}, password: "${login.pass}" }\n`,
        "auth/routes.conf": `advertise: "127.0.0.1:${deadEnd.port}"
authorization { user: route, password: "${login.pass}" }
routes: [${urls.join(", ")}]
`,
      };
      await mkdir(join(home, "auth"), { recursive: true });
      await mkdir(storeDirectory, { recursive: true });
      for (const [file, text] of Object.entries(files))
        await writeFile(join(home, file), text, { mode: 0o600 });
      const command = [binary.path, "--config", join(home, "nats.conf")];
      return {
        process: new Restartable(name, command, { cwd: home, env: { NODE_NAME: name } }),
        port: client.port,
        monitorPort: monitor.port,
        storeDirectory,
        routes: links.filter(({ from, to }) => from === place || to === place).map(({ proxy }) => proxy),
      };
    }),
  );
  return {
    nodes,
    login,
    async stop(): Promise<void> {
      await Promise.all(nodes.map((node) => node.process.retire()));
      await Promise.all(links.map(({ proxy }) => proxy.stop()));
      const ports = [deadEnd, ...places.flatMap(({ client, route, monitor }) => [client, route, monitor])];
      await Promise.all(ports.map((port) => port.release()));
    },
  };
}

/** Throws if a text is missing, so that a node never starts on the container's addresses or directory. */
function replaceEach(config: string, replacements: Record<string, string>): string {
  return Object.entries(replacements).reduce((text, [shipped, local]) => {
    if (!text.includes(shipped)) throw new Error(`${SHIPPED_CONFIG} no longer has ${shipped} to replace.`);
    return text.replace(shipped, () => local);
  }, config);
}
