import { pause } from "@weir/tasks";
import type { Restartable } from "../launcher/restartable.ts";
import { type Deployment, readiness, SERVICES } from "./deployment.ts";
import type { Inspector } from "./inspector.ts";
import { waitFor } from "./wait.ts";

/** What Docker allows between SIGTERM and SIGKILL by default. */
const GRACE_MS = 10_000;
/** Longer than a call between services is repeated, and than the hub waits for a silent session. */
const OUTAGE_MS = 20_000;
const ENGRAM_FREEZE_MS = 3_000;
const FULL_MS = 5_000;

export interface Stage {
  deployment: Deployment;
  inspector: Inspector;
  /** From 0 up to 1, by the seed. */
  random(): number;
  signal: AbortSignal;
}

/** Resolves once Weir has what it needs to recover. What it killed or froze stays so until Weir has. */
export type Fault = (stage: Stage) => Promise<unknown>;

export function shuffled<T>(items: readonly T[], random: () => number): T[] {
  return items
    .map((item) => ({ item, place: random() }))
    .sort((one, other) => one.place - other.place)
    .map(({ item }) => item);
}

/** Some of the processes whose name begins with `kind`. */
function pick({ deployment, random }: Stage, kind: string, count: number = 1): Restartable[] {
  const all = deployment.processes.filter(({ name }) => name.startsWith(kind));
  return shuffled(all, random).slice(0, count);
}

async function kill(victims: readonly Restartable[]): Promise<void> {
  await Promise.all(victims.map((victim) => victim.end()));
}

function signalAll(victims: readonly Restartable[], name: "SIGSTOP" | "SIGCONT"): void {
  for (const victim of victims) victim.signal(name);
}

async function terminate(victim: Restartable): Promise<void> {
  const code = await victim.end("SIGTERM", GRACE_MS);
  if (code !== 0) throw new Error(`${victim.name} did not exit with 0 within ${GRACE_MS} ms, but ${code}`);
}

export function untilReadiness({ deployment, signal }: Stage, status: 200 | 503): Promise<void> {
  const others = async (): Promise<string[]> => {
    const statuses = await Promise.all(deployment.replicas.map(readiness));
    return deployment.replicas.filter((_, at) => statuses[at] !== status).map(({ process }) => process.name);
  };
  return waitFor(`/readyz to answer ${status}`, others, signal);
}

/** The services first, in any order, and the broker only once they all say that they are not ready. */
export async function startServers(stage: Stage): Promise<void> {
  for (const { process } of shuffled(stage.deployment.replicas, stage.random)) process.start();
  await untilReadiness(stage, 503);
  for (const node of pick(stage, "nats", 3)) node.start();
}

function brokerOutage(nodes: number, ms: number): Fault {
  return async (stage) => {
    const victims = pick(stage, "nats", nodes);
    await kill(victims);
    await Promise.all([untilReadiness(stage, 503), pause(ms, stage.signal)]);
    for (const victim of victims) victim.start();
  };
}

function replicaFaults(kind: string): [string, Fault][] {
  return [
    [`kill:${kind}`, (stage): Promise<void> => kill(pick(stage, kind))],
    [`stop:${kind}`, async (stage): Promise<void> => signalAll(pick(stage, kind), "SIGSTOP")],
  ];
}

/** An engram has no replica, so it has to come back before anything can recover. */
function engramFaults(kind: "producer" | "consumer"): [string, Fault][] {
  const restart: Fault = async ({ deployment }) => {
    await deployment[kind].end();
    deployment[kind].start();
  };
  const freeze: Fault = async ({ deployment, signal }) => {
    deployment[kind].signal("SIGSTOP");
    await pause(ENGRAM_FREEZE_MS, signal);
    deployment[kind].signal("SIGCONT");
  };
  return [
    [`kill:${kind}`, restart],
    [`stop:${kind}`, freeze],
  ];
}

const OTHERS: Record<string, Fault> = {
  "term:services": (stage) => Promise.all(SERVICES.flatMap((kind) => pick(stage, kind)).map(terminate)),
  "cut:clients": async ({ deployment }) => deployment.balancer.cut(),
  async "cut:broker"({ deployment }): Promise<void> {
    for (const proxy of deployment.brokerProxies) proxy.cut();
  },
  "lost-quorum": brokerOutage(2, 0),
  outage: brokerOutage(3, OUTAGE_MS),
  async "full-restart"(stage): Promise<void> {
    const { cluster, replicas } = stage.deployment;
    await kill([...cluster.nodes, ...replicas].map(({ process }) => process));
    await startServers(stage);
  },
  async "full-store"({ inspector, signal }): Promise<void> {
    await inspector.fillStore();
    await pause(FULL_MS, signal);
    await waitFor("room in the store", () => inspector.makeRoom(), signal);
  },
};

export const FAULTS: ReadonlyMap<string, Fault> = new Map([
  ...[...SERVICES, "worker", "nats"].flatMap(replicaFaults),
  ...engramFaults("producer"),
  ...engramFaults("consumer"),
  ...Object.entries(OTHERS),
]);
