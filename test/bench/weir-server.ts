import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { readSecrets, signToken } from "@weir/secrets";
import { Weir } from "weir";
import { startBroker } from "../launcher/broker.ts";
import { reservePort } from "../launcher/port.ts";
import { startProcess, type TestProcess, WEIR } from "../launcher/process.ts";
import type { BrokerLogin } from "../launcher/services.ts";
import { HEAP_OPTIONS } from "./probes.ts";

/** `weir dev`, or the five services as processes of their own. Both have the defaults: tokens, validation and disk sync. */
export type Layout = "dev" | "separate";

export interface WeirServer {
  url: string;
  token: string;
  /** Of a signal publisher. */
  natsUrl: string;
  /** With the rights of the services. */
  broker: BrokerLogin;
  client: Weir;
  /** The Node processes, by name. */
  processes: Map<string, TestProcess>;
  stop(): Promise<void>;
}

const SERVICES = [
  "connector-gateway",
  "hub-router",
  "signal-dispatcher",
  "checkpoint-store",
  "hook-executor",
];
/** The default spares a receiver more than 100 calls a second. */
const NO_HOOK_LIMIT = ["--hook-rate-limit", "0"];
const env = { NODE_OPTIONS: HEAP_OPTIONS };

/** `weir dev`, which can also be stopped and started again on the same data and ports. */
export interface DevServer extends WeirServer {
  restart(): Promise<void>;
}

export function startWeir(layout: Layout): Promise<WeirServer> {
  return layout === "dev" ? startDev() : startSeparate();
}

export async function startDev(): Promise<DevServer> {
  const cwd = await mkdtemp(join(tmpdir(), "weir-bench-"));
  const processes = new Map<string, TestProcess>();
  const start = async (
    port: string,
    natsPort: string,
  ): Promise<Pick<WeirServer, "url" | "token" | "natsUrl">> => {
    const flags = ["--port", port, "--nats-port", natsPort, "--json", ...NO_HOOK_LIMIT];
    const child = startProcess([...WEIR, "dev", ...flags], { cwd, env });
    processes.set("dev", child);
    return JSON.parse((await child.printed(/^\{.*\}$/m))[0]);
  };
  const { url, token, natsUrl } = await start("0", "0");
  const secrets = await readSecrets(join(cwd, ".weir"));
  const broker = { url: `nats://weir:${secrets.natsPasswords.weir}@${new URL(natsUrl).host}`, secrets };
  return {
    ...serverOf({ url, token, natsUrl, broker }, processes, () => rm(cwd, { recursive: true })),
    async restart(): Promise<void> {
      await processes.get("dev")?.kill("SIGTERM");
      await start(new URL(url).port, new URL(natsUrl).port);
    },
  };
}

async function startSeparate(): Promise<WeirServer> {
  const broker = await startBroker();
  const { port, release } = await reservePort();
  const flags: Record<string, string[]> = {
    "connector-gateway": ["--listen", String(port)],
    "hook-executor": ["--allow-loopback-hooks", ...NO_HOOK_LIMIT],
  };
  const options = {
    cwd: broker.directory,
    env: { ...env, WEIR_NATS_URL: broker.url, WEIR_SECRETS: broker.directory },
  };
  const processes = new Map(
    SERVICES.map((name) => [name, startProcess([...WEIR, "service", name, ...(flags[name] ?? [])], options)]),
  );
  const url = `http://127.0.0.1:${port}`;
  const isReady = (): Promise<boolean> =>
    fetch(`${url}/readyz`).then(
      ({ ok }) => ok,
      () => false,
    );
  for (const deadline = performance.now() + 60_000; !(await isReady()) && performance.now() < deadline; ) {
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  const token = await signToken(broker.secrets, { scope: "admin" });
  return serverOf({ url, token, natsUrl: broker.publisherUrl, broker }, processes, () =>
    broker.stop().then(release),
  );
}

function serverOf(
  address: Pick<WeirServer, "url" | "token" | "natsUrl" | "broker">,
  processes: WeirServer["processes"],
  cleanUp: () => Promise<unknown>,
): WeirServer {
  const client = new Weir(address);
  const stop = async (): Promise<void> => {
    await client.close();
    await Promise.all([...processes.values()].map((child) => child.kill("SIGTERM")));
    await cleanUp();
  };
  return { ...address, client, processes, stop };
}
