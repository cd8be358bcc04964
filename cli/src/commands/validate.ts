import { formatProblem, readBatch } from "@weir/documents";
import { agentIn, isAgentFile, maskedEnv, maskedHooks } from "@weir/hooks";
import { definitionsIn } from "@weir/story";
import type { Command } from "commander";
import { titleOf } from "../definitions/definition-title.ts";
import { readSourceFiles } from "../definitions/read-files.ts";
import { addExamples } from "../usage/help-examples.ts";

export function define(command: Command): void {
  command
    .description(
      "Check Story, Transport, Stream and agent files, with no server. Warnings do not fail the check.",
    )
    .argument("<file...>", "YAML or JSON files")
    .option("--json", 'print what was understood: {"definitions","agents","errors","warnings"}')
    .action(validate);
  addExamples(command, ["weir validate story.yaml hooks.yaml"]);
}

async function validate(names: string[], { json }: { json?: boolean }): Promise<void> {
  const { files, excess } = readBatch(await readSourceFiles(names));
  const agentFiles = files.filter(isAgentFile);
  const { definitions, errors, warnings } = definitionsIn({
    files: files.filter((file) => !agentFiles.includes(file)),
    excess,
  });
  const agents = agentFiles.flatMap((file) => {
    const loaded = agentIn({ files: [file] }, process.env, { checkOnly: true, withExecutor: true });
    errors.push(...loaded.errors);
    warnings.push(...loaded.warnings);
    if (!loaded.agent) return [];
    const { hooks, env } = loaded.agent;
    // Only the names of `env`, because its values may have come from this host's secrets.
    return { file: file.name, ...loaded.agent, hooks: maskedHooks(hooks), env: Object.keys(env) };
  });
  for (const warning of warnings) console.error(`warning: ${formatProblem(warning)}`);
  for (const error of errors) console.error(`error: ${formatProblem(error)}`);
  if (json) {
    const understood = definitions.map(({ source: _asWritten, ...definition }) =>
      "hooks" in definition
        ? {
            ...definition,
            hooks: maskedHooks(definition.hooks),
            env: maskedEnv(definition.env, definition.hooks),
          }
        : definition,
    );
    console.log(JSON.stringify({ definitions: understood, agents, errors, warnings }, null, 2));
  } else {
    for (const definition of definitions) console.log(`${titleOf(definition)} is valid`);
    for (const { file, hooks } of agents)
      console.log(
        `Agent file ${file} is valid, with ${hooks.length} ${hooks.length === 1 ? "hook" : "hooks"}`,
      );
  }
  if (errors.length > 0) process.exitCode = 1;
}
