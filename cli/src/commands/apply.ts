import type { Command } from "commander";
import { type ClientOptions, serverOf, serverOption, withClient } from "../client.ts";
import { titleOf } from "../definitions/definition-title.ts";
import { readSourceFiles } from "../definitions/read-files.ts";
import { addExamples } from "../usage/help-examples.ts";

export function define(command: Command): void {
  command
    .description("Store the definitions in Story, Transport and Stream files, or none if one is invalid.")
    .argument("<file...>", "YAML or JSON files")
    .option("--json", 'print {"applied","warnings"}')
    .addOption(serverOption())
    .action(apply);
  addExamples(command, ["weir apply story.yaml hooks.yaml"]);
}

async function apply(names: string[], options: ClientOptions & { json?: boolean }): Promise<void> {
  const files = await readSourceFiles(names);
  const { applied, warnings } = await withClient(serverOf(options), (weir) => weir.apply(files));
  for (const warning of warnings) console.error(`warning: ${warning}`);
  if (options.json) console.log(JSON.stringify({ applied, warnings }, null, 2));
  else for (const definition of applied) console.log(`Applied ${titleOf(definition)}`);
}
