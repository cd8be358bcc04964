import { join } from "node:path";
import { ensureSecrets, signToken } from "@weir/secrets";
import { type Cluster, createCluster } from "../launcher/cluster.ts";
import { reservePort } from "../launcher/port.ts";
import { startProxy, type TcpProxy } from "../launcher/proxy.ts";
import { startReceiver } from "../launcher/receiver.ts";
import { Restartable } from "../launcher/restartable.ts";
import { entryOfCall } from "./hook-call.ts";
import { Ledger } from "./ledger.ts";
import type { Bundle } from "./private-bundle.ts";
import { mountSmallDisk, type SmallDisk } from "./small-disk.ts";
import {
  CALLER,
  CLIENTS,
  gatewayLinkOf,
  linkBetween,
  processesOf,
  RECEIVER_LINK,
  ROUTES,
  SERVICES,
} from "./topology.ts";

/** Small enough to fill in seconds, and several times what a long run stores. */
const STORE_BYTES = 96 * 1024 * 1024;
/** The nodes' Raft logs do not count towards their store, so a disk needs room beyond it. */
const DISK_BYTES = 4 * STORE_BYTES;

export interface Replica {
  name: string;
  port: number;
}

/** Every process of a run, none of them started yet, and the proxies between them, by their names in topology.ts. */
export interface Deployment {
  cluster: Cluster;
  replicas: readonly Replica[];
  processes: ReadonlyMap<string, Restartable>;
  links: ReadonlyMap<string, readonly TcpProxy[]>;
  /** By node. It is empty if the nodes store their data on the machine's own disk. */
  disks: ReadonlyMap<string, SmallDisk>;
  ledger: Ledger;
  receiverUrl: string;
  /** A way to the gateways that no fault touches. */
  server: { url: string; token: string };
}

/** Registers something to undo at the end, in reverse order. */
export type Defer = (undo: () => unknown) => void;

/** The status and body of `/readyz`. The status is 0 if there is no answer. */
export async function readiness({ port }: Replica): Promise<{ status: number; body: string }> {
  try {
    const response = await fetch(`http://127.0.0.1:${port}/readyz`, { signal: AbortSignal.timeout(1_000) });
    return { status: response.status, body: await response.text() };
  } catch {
    return { status: 0, body: "no answer" };
  }
}

export async function createDeployment(
  directory: string,
  { bundle, smallDisks }: { bundle: Bundle; smallDisks: boolean },
  defer: Defer,
): Promise<Deployment> {
  const processes = new Map<string, Restartable>();
  const links = new Map<string, TcpProxy[]>();
  const disks = new Map<string, SmallDisk>();
  const addProcess = (name: string, args: string[], env: Record<string, string>): void =>
    void processes.set(name, new Restartable(name, [process.execPath, ...args], { cwd: directory, env }));
  const addLink = async (name: string, choose: () => Promise<number | undefined>): Promise<string> => {
    const proxy = await startProxy(choose);
    defer(() => proxy.stop());
    links.set(name, [proxy]);
    return `127.0.0.1:${proxy.port}`;
  };

  const ledger = new Ledger(join(directory, "ledger.jsonl"));
  defer(() => ledger.close());
  const receiver = await startReceiver((call) => {
    ledger.append(entryOfCall(call));
    return 200;
  });
  defer(() => receiver.stop());
  const receiverUrl = `http://${await addLink(RECEIVER_LINK, async () => Number(new URL(receiver.url).port))}`;

  const cluster = await createCluster(directory, STORE_BYTES);
  defer(() => cluster.stop());
  for (const { process, storeDirectory } of cluster.nodes) {
    processes.set(process.name, process);
    if (!smallDisks) continue;
    const disk = await mountSmallDisk(storeDirectory, DISK_BYTES);
    defer(() => disk.unmount());
    disks.set(process.name, disk);
  }
  for (const { link, ends } of ROUTES) {
    const [one, other] = cluster.nodes.filter(({ process }) => ends.includes(process.name));
    links.set(link, one?.routes.filter((proxy) => other?.routes.includes(proxy)) ?? []);
  }

  const token = await signToken(await ensureSecrets(directory), { scope: "admin" });
  const replicas: Replica[] = [];
  for (const service of SERVICES) {
    for (const name of processesOf(service)) {
      const { port, release } = await reservePort();
      defer(release);
      replicas.push({ name, port });
      const urls = cluster.nodes.map(async (node) => {
        const address = await addLink(linkBetween(name, node.process.name), async () => node.port);
        return `nats://${cluster.login.user}:${cluster.login.pass}@${address}`;
      });
      const flags = service === "hook-executor" ? ["--allow-loopback-hooks"] : [];
      addProcess(name, [bundle.weir, "service", service, "--listen", `127.0.0.1:${port}`, ...flags], {
        WEIR_NATS_URL: (await Promise.all(urls)).join(),
        WEIR_NATS_REPLICAS: "3",
        WEIR_SECRETS: directory,
      });
    }
  }

  const gateways = replicas.filter(({ name }) => name.startsWith("connector-gateway"));
  /** Like a load balancer, it gives connections in turn to the gateways that are ready. */
  const chooseGateway = async (): Promise<number | undefined> => {
    for (const gateway of [...gateways.reverse()])
      if ((await readiness(gateway)).status === 200) return gateway.port;
    return undefined;
  };
  for (const role of [...CLIENTS, CALLER]) {
    for (const name of processesOf(role)) {
      const url = `http://${await addLink(gatewayLinkOf(name), chooseGateway)}`;
      addProcess(name, [bundle.client, role, ledger.path, receiverUrl, name], {
        WEIR_URL: url,
        WEIR_TOKEN: token,
      });
    }
  }
  const url = `http://${await addLink(gatewayLinkOf("suite"), chooseGateway)}`;
  defer(() => Promise.all([...processes.values()].map((each) => each.retire())));
  return { cluster, replicas, processes, links, disks, ledger, receiverUrl, server: { url, token } };
}
