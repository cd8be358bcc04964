import { statSync } from "node:fs";
import { canonicalName } from "@weir/hooks";
import { type Command, InvalidArgumentError } from "commander";
import { type ClientOptions, serverOption } from "../client.ts";
import { dryRunFiles } from "../hooks/dry-run.ts";
import { defineHistory, dryRunAgent } from "../hooks/hook-history.ts";
import { addExamples } from "../usage/help-examples.ts";

interface TestOptions extends ClientOptions {
  var?: Map<string, string>;
  file?: string[];
}

export function define(command: Command): void {
  command.description("Try out lifecycle hooks, and see what they did.");
  defineHistory(command);
  const test = command
    .command("test")
    .description("Print what the hooks on an event would send, with secrets masked. Nothing is sent.")
    .argument("<file|agent>", "an agent, Story or Stream file; or the name or id of a running agent")
    .argument("<event>", "such as post-start or stream.completed")
    .option("--var <name=value>", "set a variable; may be repeated", addVariable)
    .option(
      "-f, --file <file>",
      "a further file, merged over the first; may be repeated",
      (name, earlier: string[] = []) => [...earlier, name],
    )
    .addOption(serverOption())
    .action(testHooks);
  addExamples(test, ["weir hooks test scion-agent.yaml activity-change --var ACTIVITY=executing"]);
  addExamples(command, ["weir hooks test scion-agent.yaml post-start"]);
}

async function testHooks(
  target: string,
  event: string,
  { var: given = new Map(), file = [], data }: TestOptions,
): Promise<void> {
  if (file.length > 0 || isFile(target)) await dryRunFiles([target, ...file], event, given);
  else await dryRunAgent(target, event, given, { data });
}

/** A mistyped path is still taken for one, so that the error is about the file and not about a server. */
function isFile(target: string): boolean {
  return /\/|\.(ya?ml|json)$/i.test(target) || statSync(target, { throwIfNoEntry: false })?.isFile() === true;
}

function addVariable(text: string, earlier?: Map<string, string>): Map<string, string> {
  const [, name, value = ""] = /^([A-Za-z_][\w-]*)=(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError("Write NAME=VALUE.");
  return new Map(earlier).set(canonicalName(name), value);
}
