import { type HookExecution, type Weir, WeirError } from "@weir/sdk";
import { type Command, Option } from "commander";
import { type ClientOptions, serverOf, serverOption, withClient } from "../client.ts";
import { agentsTable, executionsTable, hooksTable } from "../output/hook-report.ts";
import { addPaging, type PagingOptions, printPage } from "../output/paging.ts";
import { printable, printableJson } from "../output/printable.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

interface ListOptions extends ClientOptions, PagingOptions {
  story?: string;
  namespace?: string;
  stream?: string;
  run?: string;
  failed?: boolean;
}

const NO_EXECUTIONS = "No hook executions found.";

/** The subcommands of `weir hooks` that need a server. */
export function defineHistory(command: Command): void {
  const listing = addPaging(command.command("list"))
    .description(
      "List agents; or an agent's hooks and what they did; or the executions that the options select.",
    )
    .argument("[agent]", "an agent's id, or its name for the latest of that name", parseName)
    .addOption(
      new Option("--story <name>", "this Story's executions").argParser(parseName).conflicts("stream"),
    )
    .option("--namespace <name>", "the Story's namespace (default: default)", parseName)
    .option("--stream <name>", "this stream's executions", parseName)
    .option("--run <id>", "only this Story run's or stream run's", parseName)
    .option("--failed", "only the executions that failed")
    .option("--json", 'print {"items", "nextPageToken"}, and for an agent also "agent"')
    .addOption(serverOption())
    .action(async (agent: string | undefined, options: ListOptions) => {
      if (agent && (options.story || options.stream))
        listing.error("error: give an agent, --story or --stream, and only one of them");
      await withClient(serverOf(options), (weir) =>
        agent ? showAgent(weir, agent, options) : list(weir, options),
      );
    });
  addExamples(listing, ["weir hooks list my-agent", "weir hooks list --failed"]);

  const redriving = command
    .command("redrive")
    .description("Try failed deliveries once more, in this order and with the same hook ids.")
    .argument("<ref...>", "from the REDRIVE column of `weir hooks list --failed`")
    .option("--json", 'print {"done", "failed"}')
    .addOption(serverOption())
    .action(redrive);
  addExamples(redriving, ["weir hooks redrive 5f1d7a0c9b3e4f62a8d07c1e2b9f4a36:deregister"]);
}

/** `weir hooks test` for an agent that the server holds. */
export async function dryRunAgent(
  agent: string,
  event: string,
  variables: ReadonlyMap<string, string>,
  options: ClientOptions,
): Promise<void> {
  const hooks = await withClient(serverOf(options), (weir) =>
    weir.testAgentHooks(agent, event, Object.fromEntries(variables)),
  );
  if (hooks.length === 0) console.error(printable(`${agent} has no hook on ${event}.`));
  for (const { hook, text } of hooks) {
    console.error(printable(`# ${hook}`));
    console.log(text.split("\n").map(printable).join("\n"));
  }
}

async function list(weir: Weir, options: ListOptions): Promise<void> {
  if (options.story || options.stream || options.run || options.failed) {
    printPage(await weir.hookExecutions(options), options, executionsTable, NO_EXECUTIONS);
  } else {
    const none = "No agents found. For other hooks, add --story NAME, --stream NAME or --failed.";
    printPage(await weir.agents(options), options, agentsTable, none);
  }
}

async function showAgent(weir: Weir, idOrName: string, options: ListOptions): Promise<void> {
  const agent = await weir.agentSummary(idOrName);
  const page = await weir.hookExecutions({ ...options, agentId: agent.id });
  if (options.json) return console.log(printableJson({ agent, ...page }));
  console.log(`${agentsTable([agent])}\n`);
  if (agent.hooks.length > 0) console.log(`${hooksTable(agent.hooks)}\n`);
  printPage(page, options, executionsTable, NO_EXECUTIONS);
}

/** One that is refused or fails again does not stop the rest. */
async function redrive(refs: readonly string[], options: ClientOptions & { json?: boolean }): Promise<void> {
  const done: string[] = [];
  const failed: { ref: string; error: string }[] = [];
  await withClient(serverOf(options), async (weir) => {
    for (const ref of refs) {
      const error = await weir.redriveHook(ref).then(causeOf, refusalOf);
      if (error === undefined) done.push(ref);
      else failed.push({ ref, error });
      if (error === undefined && !options.json) console.log(printable(`Delivered ${ref}`));
    }
  });
  if (options.json) console.log(printableJson({ done, failed }));
  if (failed.length > 0)
    throw new Error(failed.map(({ ref, error }) => printable(`${ref}: ${error}`)).join("\n"));
}

function causeOf({ status, cause = status }: HookExecution): string | undefined {
  return status === "succeeded" ? undefined : `it failed again: ${cause}`;
}

function refusalOf(error: unknown): string {
  if (error instanceof WeirError && ["not_found", "failed_precondition"].includes(error.code))
    return error.message;
  throw error;
}
