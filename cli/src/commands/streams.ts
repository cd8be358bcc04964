import type { StreamRunStatus } from "@weir/sdk";
import { type Command, Option } from "commander";
import { type ClientOptions, serverOf, serverOption, withClient } from "../client.ts";
import { addPaging, type PagingOptions, printPage } from "../output/paging.ts";
import { printable, printableJson } from "../output/printable.ts";
import { signalsTable, stepsTable, streamRunReport, streamRunsTable } from "../output/stream-report.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

type Options = ClientOptions & PagingOptions;

const STATUSES: readonly StreamRunStatus[] = ["running", "suspended", "completed"];
const PAGE = 'print {"items", "nextPageToken"}';

export function define(command: Command): void {
  command.description("List, inspect and cancel stream runs, and remove steps.");
  addExamples(command, ["weir streams list --status suspended", "weir streams show reviews r1"]);

  const subcommand = (name: string, description: string, json: string, example: string): Command => {
    const made = command
      .command(name)
      .description(description)
      .option("--json", json)
      .addOption(serverOption());
    addExamples(made, [`weir streams ${name} ${example}`]);
    return made;
  };
  const onRun = (made: Command): Command =>
    made.argument("<stream>", "the stream's name", parseName).argument("<run>", "the run's id", parseName);

  addPaging(
    subcommand("list", "List runs, least recently written first.", PAGE, "reviews --status suspended"),
  )
    .argument("[stream]", "only this stream's runs", parseName)
    .addOption(new Option("--status <status>", "only runs with this status").choices(STATUSES))
    .action(list);
  onRun(
    subcommand("show", "Show each step's state, checkpoint and result.", "print the whole run", "reviews r1"),
  ).action(show);
  addPaging(
    onRun(
      subcommand(
        "signals",
        "List a run's signals, oldest first, and what became of each.",
        PAGE,
        "reviews r1",
      ),
    ),
  ).action(signals);
  onRun(
    subcommand(
      "cancel",
      "Cancel every step of a run that has not ended.",
      "print the run's state",
      "reviews r1 --reason withdrawn",
    ),
  )
    .option("--reason <text>", "kept as each cancelled step's reason")
    .action(cancel);
  addPaging(subcommand("steps", "List each stream's registered steps.", PAGE, "--json")).action(steps);
  subcommand(
    "remove-step",
    "Unregister a step and cancel it in every unfinished run. Stop its workers first.",
    'print {"stream", "step"}',
    "reviews review",
  )
    .argument("<stream>", "the stream's name", parseName)
    .argument("<step>", "the step's name", parseName)
    .action(removeStep);
}

async function list(
  stream: string | undefined,
  options: Options & { status?: StreamRunStatus },
): Promise<void> {
  const page = await withClient(serverOf(options), (weir) => weir.streamRuns({ ...options, stream }));
  printPage(
    page,
    options,
    streamRunsTable,
    "No runs found. A signal starts one: weir signal STREAM RUN TYPE",
  );
}

async function show(stream: string, runId: string, options: Options): Promise<void> {
  const run = await withClient(serverOf(options), (weir) => weir.streamRun(stream, runId).describe());
  console.log(options.json ? printableJson(run) : streamRunReport(run));
}

async function signals(stream: string, runId: string, options: Options): Promise<void> {
  const page = await withClient(serverOf(options), (weir) => weir.streamRun(stream, runId).signals(options));
  printPage(page, options, signalsTable, "The log has no signals for this run.");
}

async function cancel(stream: string, runId: string, options: Options & { reason?: string }): Promise<void> {
  const state = await withClient(serverOf(options), async (weir) => {
    const run = weir.streamRun(stream, runId);
    await run.cancel(options.reason);
    return run.state();
  });
  console.log(options.json ? printableJson(state) : printable(`Run ${runId} of ${stream} has ended`));
}

async function steps(options: Options): Promise<void> {
  const page = await withClient(serverOf(options), (weir) => weir.streams(options));
  printPage(page, options, stepsTable, "No worker has registered a step.");
}

async function removeStep(stream: string, step: string, options: Options): Promise<void> {
  await withClient(serverOf(options), (weir) => weir.removeStep(stream, step));
  console.log(
    options.json ? printableJson({ stream, step }) : printable(`Removed step ${step} from ${stream}`),
  );
}
