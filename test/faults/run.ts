import { copyFile, mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "@weir/tasks";
import { type CallCounts, noCallCounts } from "./call-checker.ts";
import { createDeployment, type Deployment } from "./deployment.ts";
import {
  attempt,
  type EpisodeResult,
  type Findings,
  hasFailed,
  playEpisode,
  takeFindings,
} from "./episode.ts";
import type { Flow } from "./ledger.ts";
import type { Episode } from "./plan.ts";
import { type Bundle, buildPrivateBundle } from "./private-bundle.ts";
import { Stage } from "./stage.ts";

export interface RunOptions {
  episodes: readonly Episode[];
  /** How long a wait goes on while nothing moves. */
  patienceMs: number;
  /** The run ends after this many episodes have failed. */
  maxFailures: number;
  /** Where to keep the ledger and what each process printed, in a folder for each deployment. */
  logs?: string;
  onEpisode?(result: EpisodeResult): void;
}

/** Its own findings are those from outside any episode. */
export interface Outcome extends Findings {
  results: EpisodeResult[];
  acknowledged: Map<Flow, number>;
  /** The flow of each item that was lost where the guarantees allow it. */
  allowedLosses: Flow[];
  allowedLapses: number;
  calls: CallCounts;
}

/** Plays the episodes under load. A deployment that does not recover is replaced by a new one. */
export async function runFaults(options: RunOptions, signal: AbortSignal): Promise<Outcome> {
  const outcome: Outcome = {
    results: [],
    violations: [],
    problems: [],
    acknowledged: new Map(),
    allowedLosses: [],
    allowedLapses: 0,
    calls: noCallCounts(),
  };
  const directory = await mkdtemp(join(tmpdir(), "weir-faults-"));
  try {
    const bundle = await buildPrivateBundle(directory);
    for (let next = nextEpisode(options, outcome); next; next = nextEpisode(options, outcome))
      await playOnNewDeployment(next, { ...options, bundle, directory, outcome, signal });
  } catch (error) {
    outcome.problems.push(signal.aborted ? "the run was interrupted" : messageOf(error));
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
  return outcome;
}

function nextEpisode({ episodes, maxFailures }: RunOptions, { results }: Outcome): Episode | undefined {
  return results.filter(hasFailed).length < maxFailures ? episodes[results.length] : undefined;
}

interface Run extends RunOptions {
  bundle: Bundle;
  directory: string;
  outcome: Outcome;
  signal: AbortSignal;
}

async function playOnNewDeployment({ number, smallDisks }: Episode, run: Run): Promise<void> {
  const { bundle, outcome } = run;
  const name = `from-episode-${number}`;
  const directory = join(run.directory, name);
  await mkdir(directory);
  const undos: (() => unknown)[] = [(): Promise<void> => rm(directory, { recursive: true, force: true })];
  try {
    const deployment = await createDeployment(directory, { bundle, smallDisks }, (undo) =>
      undos.unshift(undo),
    );
    const stage = new Stage(deployment, outcome, run.patienceMs, run.signal);
    try {
      await play(stage, smallDisks, run);
    } finally {
      const { violations, problems } = takeFindings(stage);
      outcome.violations.push(...violations);
      outcome.problems.push(...problems);
      outcome.allowedLosses.push(...stage.checker.allowedLosses().map(({ flow }) => flow));
      outcome.allowedLapses += stage.checker.allowedLapses;
      if (run.logs) await keepLogs(deployment, join(run.logs, name));
    }
  } finally {
    for (const undo of undos) await undo();
  }
}

async function play(stage: Stage, smallDisks: boolean, run: Run): Promise<void> {
  const { checker } = stage;
  await stage.startServers();
  await stage.untilWhole();
  await stage.startLoad();
  await stage.untilFlowing("at the start");
  checker.deliveries.length = 0;
  for (
    let next = nextEpisode(run, run.outcome);
    next?.smallDisks === smallDisks;
    next = nextEpisode(run, run.outcome)
  ) {
    const result = await playEpisode(stage, next);
    run.outcome.results.push(result);
    run.onEpisode?.(result);
    if (!result.recovered) return;
  }
  const lastCalls = checker.openCalls();
  const stillOpen = (): string[] => checker.openCalls().filter((call) => lastCalls.includes(call));
  await attempt(stage, () => stage.waitFor("the last calls to end", stillOpen));
  await attempt(stage, () => stage.waitFor("the last leases to run out", () => checker.missingStopHooks()));
  stage.signal.throwIfAborted();
  checker.giveUpStopHooks();
  checker.giveUpCalls(lastCalls);
}

async function keepLogs({ processes, ledger }: Deployment, directory: string): Promise<void> {
  await mkdir(directory, { recursive: true });
  await copyFile(ledger.path, join(directory, "ledger.jsonl"));
  for (const [name, each] of processes)
    await writeFile(join(directory, `${name}.log`), each.outputs().join("\n"));
}
