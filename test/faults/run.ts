import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "@weir/tasks";
import { findViolations } from "./checker.ts";
import { createDeployment } from "./deployment.ts";
import { FAULTS, type Stage, shuffled, startServers, untilReadiness } from "./faults.ts";
import { Inspector } from "./inspector.ts";
import { type Entry, now } from "./ledger.ts";
import { Load } from "./load.ts";
import { waitFor } from "./wait.ts";

export interface RunOptions {
  seed: number;
  faults: readonly string[];
  /** Where to keep what each process printed. */
  logs?: string;
  onEpisode?(episode: Episode, ledger: Entry[]): void;
}

/** The times at which a fault began, Weir could recover, it had, every process was back, and the load flowed again. */
export interface Episode {
  fault: string;
  began: number;
  from: number;
  recovered: number;
  rejoined: number;
  ended: number;
}

export interface Outcome {
  episodes: Episode[];
  ledger: Entry[];
  refusals: string[];
  /** What the ledger cannot show: a crash, or something that never recovered. */
  problems: string[];
}

/** Starts a deployment, puts it through the faults under load, and removes it. */
export async function runFaults(options: RunOptions, signal: AbortSignal): Promise<Outcome> {
  const directory = await mkdtemp(join(tmpdir(), "weir-faults-"));
  try {
    const deployment = await createDeployment(directory);
    const inspector = new Inspector(deployment.cluster);
    const load = new Load(deployment);
    const episodes: Episode[] = [];
    const problems: string[] = [];
    try {
      await play({ deployment, inspector, random: seeded(options.seed), signal }, load, options, episodes);
    } catch (error) {
      problems.push(messageOf(error));
    } finally {
      await Promise.all([load.stop(), deployment.stop()]);
    }
    if (options.logs) await mkdir(options.logs, { recursive: true });
    for (const each of deployment.processes) {
      const output = each.outputs().join("\n");
      if (each.crashes > 0) problems.push(`${each.name} crashed: ${output.slice(-600)}`);
      if (options.logs) await writeFile(join(options.logs, `${each.name}.log`), output);
    }
    return { episodes, ledger: load.ledger(), refusals: [...load.refusals], problems };
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}

async function play(stage: Stage, load: Load, options: RunOptions, episodes: Episode[]): Promise<void> {
  const { deployment, inspector, signal } = stage;
  const flowing = (after: string, time: number = now()): Promise<void> =>
    waitFor(`the load to flow after ${after}`, () => load.stalledSince(time), signal);
  const whole = async (): Promise<void> => {
    await untilReadiness(stage, 200);
    await waitFor("three copies of each stream", () => inspector.weakStreams(), signal);
    await waitFor("the shards to spread", () => inspector.unevenServices(), signal);
  };

  await startServers(stage);
  await whole();
  await load.start();
  await flowing("the start");
  for (const fault of shuffled(options.faults, stage.random)) {
    const inject = FAULTS.get(fault);
    if (!inject) throw new Error(`there is no fault "${fault}"`);
    const began = now();
    await inject(stage);
    const from = now();
    await flowing(fault);
    const recovered = now();
    for (const each of deployment.processes) {
      each.signal("SIGCONT");
      each.start();
    }
    await whole();
    const rejoined = now();
    await flowing(`the repair of ${fault}`);
    const episode = { fault, began, from, recovered, rejoined, ended: now() };
    episodes.push(episode);
    options.onEpisode?.(episode, load.ledger());
  }
  await load.stopSending();
  const lost = (): string[] =>
    findViolations(load.ledger()).flatMap(({ kind, item }) => (kind === "lost" ? [item] : []));
  await waitFor("the last items", lost, signal);
}

/** The first values of a linear congruential generator follow its seed closely, so it is mixed first. */
function seeded(seed: number): () => number {
  let state = Math.imul(seed, 0x9e3779b1);
  return () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
}
