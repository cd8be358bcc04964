import { type Weir, WeirError } from "@weir/sdk";
import type { Command } from "commander";
import { type ClientOptions, serverOf, serverOption, withClient } from "../client.ts";
import { addPaging, type PagingOptions, printPage } from "../output/paging.ts";
import { printable, printableJson } from "../output/printable.ts";
import { deadLettersTable } from "../output/stream-report.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

type Options = ClientOptions & PagingOptions;
type Close = (weir: Weir, id: string) => Promise<void>;

const EXAMPLE_ID = "0b6f3c1e-5d2a-4e8b-9c47-1a2b3c4d5e6f-1";

export function define(command: Command): void {
  command.description("List, redrive and discard the signals that could not be handled.");
  addExamples(command, ["weir dead-letters list", `weir dead-letters redrive ${EXAMPLE_ID}`]);

  const listing = addPaging(command.command("list"))
    .description("List dead letters, oldest first.")
    .option("--stream <name>", "only this stream's", parseName)
    .option("--run <id>", "only those of runs with this id", parseName)
    .option("--json", 'print {"items", "nextPageToken"}, with each message\'s body')
    .addOption(serverOption())
    .action(list);
  addExamples(listing, ["weir dead-letters list --stream reviews --run r1"]);

  const closing = (name: string, description: string, verb: string, close: Close): void => {
    const subcommand = command
      .command(name)
      .description(description)
      .argument("<id...>", "from `weir dead-letters list`", (id: string, ids: string[] = []) => [
        ...ids,
        parseName(id),
      ])
      .option("--json", 'print {"done", "failed"}')
      .addOption(serverOption())
      .action((ids: string[], options: Options) => closeEach(ids, options, verb, close));
    addExamples(subcommand, [`weir dead-letters ${name} ${EXAMPLE_ID}`]);
  };
  closing(
    "redrive",
    "Give dead letters once more to the steps that failed, in this order.",
    "Redrove",
    (weir, id) => weir.redriveDeadLetter(id),
  );
  closing("discard", "Remove dead letters from the list for good.", "Discarded", (weir, id) =>
    weir.discardDeadLetter(id),
  );
}

async function list(options: Options & { stream?: string; run?: string }): Promise<void> {
  const page = await withClient(serverOf(options), (weir) =>
    weir.deadLetters({ ...options, runId: options.run }),
  );
  printPage(page, options, deadLettersTable, "No dead letters found.");
}

/**
 * A dead letter that is refused does not stop the rest. Any other failure would recur for each id, so it
 * stops the command.
 */
async function closeEach(
  ids: readonly string[],
  options: Options,
  verb: string,
  close: Close,
): Promise<void> {
  const done: string[] = [];
  const failed: { id: string; error: string }[] = [];
  await withClient(serverOf(options), async (weir) => {
    for (const id of ids) {
      try {
        await close(weir, id);
        done.push(id);
        if (!options.json) console.log(printable(`${verb} ${id}`));
      } catch (error) {
        if (!isRefusal(error)) throw error;
        failed.push({ id, error: error.message });
      }
    }
  });
  if (options.json) console.log(printableJson({ done, failed }));
  if (failed.length > 0)
    throw new Error(failed.map(({ id, error }) => printable(`${id}: ${error}`)).join("\n"));
}

function isRefusal(error: unknown): error is WeirError {
  return (
    error instanceof WeirError &&
    ["not_found", "failed_precondition", "invalid_argument"].includes(error.code)
  );
}
