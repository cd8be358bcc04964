import type { JsonObject } from "@weir/documents";
import type { Command } from "commander";
import { type ClientOptions, serverOf, serverOption, withClient } from "../client.ts";
import { parseJsonObject, parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

interface Options extends ClientOptions {
  name?: string;
  namespace?: string;
  inputs?: JsonObject;
  json?: boolean;
}

export function define(command: Command): void {
  command
    .description("Start a run of an applied Story and print its name. Repeating a name starts no second run.")
    .argument("<story>", "the Story's name", parseName)
    .option("--name <run>", "the run's name (default: a new one)", parseName)
    .option("--namespace <name>", "the Story's namespace (default: default)", parseName)
    .option("--inputs <json>", "an object that templates read as `inputs`", parseJsonObject)
    .option("--json", 'print {"name","namespace"}')
    .addOption(serverOption())
    .action(run);
  addExamples(command, [`weir run support-line --name call-1 --inputs '{"threshold": 0.01}'`]);
}

async function run(story: string, options: Options): Promise<void> {
  const { name, namespace, inputs, json } = options;
  const started = await withClient(serverOf(options), (weir) =>
    weir.runStory(story, { name, namespace, inputs }),
  );
  console.log(json ? JSON.stringify({ name: started.name, namespace: started.namespace }) : started.name);
}
