import { canonicalName } from "@weir/hooks";
import { type Command, InvalidArgumentError } from "commander";
import { addExamples } from "../examples.ts";
import { dryRunFiles } from "../hooks-dry-run.ts";

interface TestOptions {
  var?: Map<string, string>;
  file?: string[];
}

export function define(command: Command): void {
  command.description("Try out lifecycle hooks, and see what they did.");
  const test = command
    .command("test")
    .description("Print what the hooks on an event would send, with secrets masked. Nothing is sent.")
    .argument("<file>", "an agent, Story or Stream file")
    .argument("<event>", "such as post-start or stream.completed")
    .option("--var <name=value>", "set a variable; may be repeated", addVariable)
    .option(
      "-f, --file <file>",
      "a further file, merged over the first; may be repeated",
      (name, earlier: string[] = []) => [...earlier, name],
    )
    .action(testHooks);
  addExamples(test, ["weir hooks test scion-agent.yaml activity-change --var ACTIVITY=executing"]);
  addExamples(command, ["weir hooks test scion-agent.yaml post-start"]);
}

async function testHooks(
  target: string,
  event: string,
  { var: given = new Map(), file = [] }: TestOptions,
): Promise<void> {
  await dryRunFiles([target, ...file], event, given);
}

function addVariable(text: string, earlier?: Map<string, string>): Map<string, string> {
  const [, name, value = ""] = /^([A-Za-z_][\w-]*)=(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError("Write NAME=VALUE.");
  return new Map(earlier).set(canonicalName(name), value);
}
