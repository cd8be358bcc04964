import { formatProblem } from "@weir/documents";
import { loadDefinitions } from "@weir/story";
import type { Command } from "commander";
import { titleOf } from "../definition-title.ts";
import { addExamples } from "../examples.ts";
import { readSourceFiles } from "../read-files.ts";

export function define(command: Command): void {
  command
    .description("Check Story, Transport and Stream files, with no server. Warnings do not fail the check.")
    .argument("<file...>", "YAML or JSON files")
    .option("--json", 'print what was understood: {"definitions","errors","warnings"}')
    .action(validate);
  addExamples(command, ["weir validate story.yaml hooks.yaml"]);
}

async function validate(names: string[], { json }: { json?: boolean }): Promise<void> {
  const { definitions, errors, warnings } = loadDefinitions(await readSourceFiles(names));
  for (const warning of warnings) console.error(`warning: ${formatProblem(warning)}`);
  for (const error of errors) console.error(`error: ${formatProblem(error)}`);
  if (json) {
    const understood = definitions.map(({ source: _asWritten, ...definition }) => definition);
    console.log(JSON.stringify({ definitions: understood, errors, warnings }, null, 2));
  } else {
    for (const definition of definitions) console.log(`${titleOf(definition)} is valid`);
  }
  if (errors.length > 0) process.exitCode = 1;
}
