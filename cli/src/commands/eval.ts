import { formatProblem, isJsonObject, readDocuments, roundedNumbers } from "@weir/documents";
import { compileText, type Scope } from "@weir/template";
import type { Command } from "commander";
import { readSourceFile } from "../definitions/read-files.ts";
import { addExamples } from "../usage/help-examples.ts";

export function define(command: Command): void {
  command
    .description("Render a template, such as a step's `if`, and print the text.")
    .argument("<template>", "Go template syntax, with Sprig functions")
    .option("--scope <file>", "a JSON or YAML object with any of inputs, steps and packet")
    .action(evaluate);
  addExamples(command, [`weir eval '{{ eq packet.type "storyrun.ready" }}' --scope scope.json`]);
}

async function evaluate(template: string, { scope }: { scope?: string }): Promise<void> {
  const text = compileText(template).render(scope === undefined ? {} : await readScope(scope));
  process.stdout.write(`${text}\n`);
}

async function readScope(name: string): Promise<Scope> {
  const { documents, problems } = readDocuments(await readSourceFile(name));
  for (const document of documents)
    problems.push(...roundedNumbers(document.value, document.spellingAt).map(document.problem));
  if (problems.length > 0) throw new Error(problems.map(formatProblem).join("\n"));
  const value = documents[0]?.value;
  if (documents.length !== 1 || !isJsonObject(value)) {
    throw new Error(`${name} must hold one object, like {"inputs": {}, "steps": {}, "packet": {}}.`);
  }
  const { inputs, steps, packet, ...rest } = value;
  for (const key of Object.keys(rest)) {
    console.error(`warning: ${name}: "${key}" is ignored. A template reads only inputs, steps and packet.`);
  }
  return { inputs, steps, packet };
}
