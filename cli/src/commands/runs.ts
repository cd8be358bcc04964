import type { ListStoryRunsOptions, StoryRun } from "@weir/sdk";
import { type Command, InvalidArgumentError } from "commander";
import { type ClientOptions, serverOf, serverOption, withClient } from "../client.ts";
import { printLine } from "../output/print-line.ts";
import { printable, printableJson } from "../output/printable.ts";
import { runReport, runsTable } from "../output/story-run-report.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

interface Options extends ClientOptions {
  namespace?: string;
  json?: boolean;
}

export function define(command: Command): void {
  command.description("List, inspect, finish and cancel Story runs.");
  addExamples(command, ["weir runs list", "weir runs show call-1"]);

  const listing = command
    .command("list")
    .description("List live and ended runs, newest first.")
    .option("--namespace <name>", "only this namespace (default: all)", parseName)
    .option("--search <text>", "only runs whose name or Story contains this")
    .option("--limit <n>", "the most runs to list", parseLimit, 100)
    .option("--json", "print an array of runs")
    .addOption(serverOption())
    .action(list);
  addExamples(listing, ["weir runs list --search support-line"]);

  const onRun = (name: string, description: string, json: string): Command => {
    const subcommand = command
      .command(name)
      .description(description)
      .argument("<run>", "the run's name", parseName)
      .option("--namespace <name>", "the run's namespace (default: default)", parseName)
      .option("--json", json)
      .addOption(serverOption());
    addExamples(subcommand, [`weir runs ${name} call-1`]);
    return subcommand;
  };
  onRun(
    "show",
    "Say why nothing is arriving, and show each step's connection and packets.",
    "print the run's state",
  ).action(show);
  onRun(
    "finish",
    "End a run's sources. It succeeds once every later step has ended.",
    "print the run's state",
  ).action(finish);
  onRun(
    "cancel",
    "Stop a run's sources. It ends once its buffers have drained.",
    "print the run's state",
  ).action(cancel);
  onRun(
    "recording",
    "Print the packets that the recording settings kept, oldest first.",
    "print one JSON object a line",
  )
    .option("--step <id>", "only this step's packets", parseName)
    .action(recording);
}

async function list(options: Options & ListStoryRunsOptions): Promise<void> {
  const runs = await withClient(serverOf(options), (weir) => weir.storyRuns(options));
  if (options.json) console.log(JSON.stringify(runs));
  else if (runs.length > 0) console.log(runsTable(runs));
  else console.error("No runs found. Start one with: weir run STORY");
  if (runs.length === options.limit)
    console.error(`These are the newest ${runs.length}. Raise --limit for more.`);
}

async function show(name: string, options: Options): Promise<void> {
  const state = await withRun(name, options, (run) => run.state());
  console.log(options.json ? printableJson(state) : runReport(state));
}

async function finish(name: string, options: Options): Promise<void> {
  const state = await withRun(name, options, (run) => run.finish());
  const outcome = state.endTime
    ? `has ended (${state.phase})`
    : "ends once its steps have finished their input";
  console.log(options.json ? printableJson(state) : `Run ${name} ${outcome}`);
}

async function cancel(name: string, options: Options): Promise<void> {
  const state = await withRun(name, options, (run) => run.cancel());
  const outcome = state.endTime ? `has ended (${state.phase})` : "ends once its buffers have drained";
  console.log(options.json ? printableJson(state) : `Run ${name} ${outcome}`);
}

function recording(name: string, options: Options & { step?: string }): Promise<void> {
  return withRun(name, options, async (run) => {
    let empty = true;
    for await (const packet of run.recording({ step: options.step })) {
      empty = false;
      const { time, step, ...rest } = packet;
      const line = options.json
        ? printableJson(packet)
        : printable(`${time}  ${step}  ${JSON.stringify(rest)}`);
      // A recording can be far larger than memory, so each line waits for the reader.
      if (!(await printLine(line))) return;
    }
    if (empty)
      console.error("Nothing is recorded. A Story records when its recording.mode is metadata or payload.");
  });
}

function withRun<T>(name: string, options: Options, work: (run: StoryRun) => Promise<T>): Promise<T> {
  return withClient(serverOf(options), (weir) => work(weir.storyRun(name, options)));
}

function parseLimit(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number from 1.");
}
