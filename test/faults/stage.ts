import { Weir } from "@weir/sdk";
import type { TcpProxy } from "../launcher/proxy.ts";
import type { Restartable } from "../launcher/restartable.ts";
import type { CallCounts } from "./call-checker.ts";
import { Checker } from "./checker.ts";
import { CALL_FILE, STORY_FILES, STORY_RUNS, streamFile } from "./definitions.ts";
import { type Deployment, readiness } from "./deployment.ts";
import { Inspector } from "./inspector.ts";
import { stalledLanes } from "./lanes.ts";
import { FLOWS, type Flow, now } from "./ledger.ts";
import { CLIENT_PROCESSES, NODES, REPLICAS } from "./topology.ts";
import { nameOf } from "./violation.ts";
import { waitFor } from "./wait.ts";

/** A running deployment under load: what faults act on, and what tells whether it has recovered. */
export class Stage {
  readonly deployment: Deployment;
  readonly inspector: Inspector;
  readonly checker: Checker;
  readonly signal: AbortSignal;
  /** What the ledger cannot show, such as a crash. Each episode takes out its own. */
  readonly problems: string[] = [];
  readonly #patienceMs: number;
  readonly #acknowledged: Map<Flow, number>;
  /** The nodes that have lost their memory since every stream last had three copies. */
  readonly #emptiedNodes = new Set<string>();
  readonly #crashes = new Map<string, number>();

  /** Counts every acknowledged item in `acknowledged`, and what happens in the calls in `calls`. */
  constructor(
    deployment: Deployment,
    { acknowledged, calls }: { acknowledged: Map<Flow, number>; calls: CallCounts },
    patienceMs: number,
    signal: AbortSignal,
  ) {
    this.deployment = deployment;
    this.inspector = new Inspector(deployment.cluster);
    this.checker = new Checker(calls);
    this.#acknowledged = acknowledged;
    this.#patienceMs = patienceMs;
    this.signal = signal;
  }

  processes(names: readonly string[]): Restartable[] {
    return names.map((name) => named(this.deployment.processes, name));
  }

  proxies(links: readonly string[]): TcpProxy[] {
    return links.flatMap((link) => named(this.deployment.links, link));
  }

  start(names: readonly string[]): void {
    for (const each of this.processes(names)) each.start();
  }

  async kill(names: readonly string[]): Promise<void> {
    await Promise.all(this.processes(names).map((each) => each.end()));
    this.#noteDeaths(names);
  }

  /** The services first, and the broker only once they all say that they are not ready. */
  async startServers(): Promise<void> {
    this.start(REPLICAS);
    await this.untilReadiness(503);
    this.start(NODES);
  }

  async startLoad(): Promise<void> {
    const weir = new Weir(this.deployment.server);
    try {
      await weir.apply([...STORY_FILES, CALL_FILE, streamFile(this.deployment.receiverUrl)]);
      await Promise.all(STORY_RUNS.map(({ flow, run }) => weir.runStory(flow, { name: run })));
    } finally {
      await weir.close();
    }
    this.start(CLIENT_PROCESSES);
  }

  untilReadiness(status: 200 | 503): Promise<void> {
    return this.waitFor(`/readyz to answer ${status}`, async () => {
      const others = this.deployment.replicas.map(async (replica) => {
        const answer = await readiness(replica);
        return answer.status === status ? [] : [`${replica.name} (${answer.body.trim()})`];
      });
      return (await Promise.all(others)).flat();
    });
  }

  /** Waits until the deployment could outlast another fault. */
  async untilWhole(): Promise<void> {
    await this.untilReadiness(200);
    await this.waitFor("three copies of each stream", () => this.inspector.weakStreams());
    await this.waitFor("the shards to spread", () => this.inspector.unevenServices());
    this.#emptiedNodes.clear();
  }

  /** Waits until a new item has gone through every lane, and every older one has arrived. */
  untilFlowing(when: string, time: number = now()): Promise<void> {
    return this.waitFor(`the load to flow ${when}`, () => this.#awaited(time));
  }

  /** The flows for which `untilFlowing` would still wait. */
  stuckFlows(time: number): Flow[] {
    const awaited = this.#awaited(time);
    return FLOWS.filter((flow) => awaited.some((name) => name.startsWith(`${flow} `)));
  }

  waitFor(what: string, missing: () => readonly string[] | Promise<readonly string[]>): Promise<void> {
    const look = (): ReturnType<typeof missing> => {
      this.catchUp();
      return missing();
    };
    return waitFor(what, look, { patienceMs: this.#patienceMs, signal: this.signal });
  }

  /** Gives the checker the ledger's new entries. Reports what has crashed, and restarts it as a supervisor would. */
  catchUp(): void {
    for (const [name, each] of this.deployment.processes) {
      // Ctrl-C reaches every process of the run, and those that it ends have not crashed.
      if (this.signal.aborted || each.crashes === (this.#crashes.get(name) ?? 0)) continue;
      this.#crashes.set(name, each.crashes);
      this.problems.push(`${name} crashed: ${each.lastWords}`);
      this.#noteDeaths([name]);
      each.start();
    }
    for (const entry of this.deployment.ledger.readNew()) {
      this.checker.add(entry);
      if (entry.kind === "told")
        this.#acknowledged.set(entry.flow, (this.#acknowledged.get(entry.flow) ?? 0) + 1);
    }
  }

  #awaited(time: number): string[] {
    return [...stalledLanes(this.checker.deliveries, time), ...this.checker.missing(time).map(nameOf)];
  }

  #noteDeaths(names: readonly string[]): void {
    const { ledger } = this.deployment;
    if (names.includes("agent")) ledger.append({ kind: "agents-died", time: now() });
    const nodes = names.filter((name) => NODES.includes(name));
    for (const node of nodes) this.#emptiedNodes.add(node);
    if (nodes.length > 0 && this.#emptiedNodes.size > 1) ledger.append({ kind: "quorum-died", time: now() });
  }
}

export function named<T>(things: ReadonlyMap<string, T>, name: string): T {
  const thing = things.get(name);
  if (thing === undefined) throw new Error(`There is no "${name}" among ${[...things.keys()].join(", ")}.`);
  return thing;
}
