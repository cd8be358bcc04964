// The command behind `npm run test:faults`.
import { mkdtemp, rm } from "node:fs/promises";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { findNatsServer } from "@weir/nats-server";
import { Command, InvalidArgumentError, Option } from "commander";
import { hasFailed } from "./episode.ts";
import {
  type Episode,
  FAULT_NAMES,
  fillsDisk,
  planNamed,
  planRandom,
  planRandomEpisode,
  QUICK_FAULTS,
} from "./plan.ts";
import {
  describeEpisode,
  describeFailures,
  faultTable,
  isSlow,
  progressLines,
  randomTables,
  totals,
} from "./report.ts";
import { runFaults } from "./run.ts";
import { canMountDisks } from "./small-disk.ts";

interface Flags {
  seed: number;
  quick?: boolean;
  random?: number;
  episode?: number[];
  list?: boolean;
  logs?: string;
  patience: number;
  maxFailures: number;
}

function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError("Give a whole number from 1.");
  return Number(text);
}

const command: Command = new Command("npm run test:faults --")
  .argument("[faults...]", "any part of the names of the faults to run; all of them by default")
  .option("--seed <number>", "decides the faults, their order and their victims", wholeNumber, 1)
  .addOption(new Option("--quick", "a few faults of each family").conflicts(["random", "episode"]))
  .addOption(
    new Option("--random <count>", "random faults, up to two at once")
      .argParser(wholeNumber)
      .conflicts("episode"),
  )
  .option("--episode <numbers>", "these episodes of the seed's random run, such as 17 or 16,17", (text) =>
    text.split(",").map(wholeNumber),
  )
  .option("--list", "print the episodes, and run nothing")
  .option("--logs <directory>", "keep the ledger and what each process printed, even if all goes well")
  .option("--patience <seconds>", "how long to wait while nothing moves", wholeNumber, 60)
  .option("--max-failures <count>", "stop after this many episodes have failed", wholeNumber, 10)
  .parse();
const flags = command.opts<Flags>();
const isRandom = flags.random !== undefined || flags.episode !== undefined;

function plan(): Episode[] {
  const { seed, quick, random, episode } = flags;
  if (command.args.length > 0 && (quick || isRandom))
    command.error("error: names of faults do not go with --quick, --random or --episode");
  if (random) return planRandom(random, seed);
  if (episode) return episode.map((number) => planRandomEpisode(number, seed));
  const names = command.args.flatMap((part) => {
    const matching = FAULT_NAMES.filter((name) => name.includes(part));
    if (matching.length === 0)
      command.error(`error: no fault has "${part}" in its name: ${FAULT_NAMES.join(" ")}`);
    return matching;
  });
  return planNamed(quick ? QUICK_FAULTS : names.length > 0 ? names : FAULT_NAMES, seed);
}

const planned = plan();
if (flags.list) {
  for (const episode of planned) console.log(`${episode.number} ${describeEpisode(episode)}`);
  process.exit(0);
}
const hasDisks = planned.some(({ smallDisks }) => smallDisks) && (await canMountDisks());
const skipped = hasDisks ? [] : planned.filter(({ faults }) => faults.some(({ name }) => fillsDisk(name)));
const episodes = planned
  .filter((episode) => !skipped.includes(episode))
  .map((episode) => ({ ...episode, smallDisks: episode.smallDisks && hasDisks }));

const interrupted = new AbortController();
for (const name of ["SIGINT", "SIGTERM"]) process.on(name, () => interrupted.abort());
const logs = flags.logs ?? (await mkdtemp(join(tmpdir(), "weir-fault-logs-")));
const { version } = await findNatsServer();
const outcome = await runFaults(
  {
    episodes,
    patienceMs: flags.patience * 1000,
    maxFailures: flags.maxFailures,
    logs,
    onEpisode: (result) => console.error(progressLines(result, planned.at(-1)?.number ?? 0)),
  },
  interrupted.signal,
);

const { results } = outcome;
console.log(`\n${isRandom ? randomTables(results) : faultTable(results)}\n\n${totals(outcome)}`);
const machine = `${availableParallelism()} cores, Node ${process.versions.node} and nats-server ${version}`;
const storage = isRandom && hasDisks ? ", with the nodes' data on tmpfs" : "";
console.log(
  `Seed ${flags.seed}. It took ${(process.uptime() / 60).toFixed(1)} minutes on ${machine}${storage}.`,
);
for (const episode of skipped)
  console.log(`Skipped, since only root can mount a tmpfs: ${describeEpisode(episode)}`);
if (results.length < episodes.length)
  console.error(`Stopped with ${episodes.length - results.length} episodes to go.`);
for (const failure of describeFailures(outcome)) console.error(`FAILED: ${failure}`);

const failed = [outcome, ...results].some(hasFailed);
const notable = results.find(hasFailed) ?? results.find(isSlow);
if (isRandom && notable)
  console.error(
    `To play an episode again: ${command.name()} --seed ${flags.seed} --episode ${notable.episode.number}`,
  );
if (failed || notable || flags.logs) console.error(`The logs are in ${logs}`);
else await rm(logs, { recursive: true });
process.exitCode = failed ? 1 : 0;
