import { Argument, type Command } from "commander";
import { SCHEMA_KINDS, type SchemaKind, schemaText } from "../definitions/file-schemas.ts";
import { addExamples } from "../usage/help-examples.ts";

export function define(command: Command): void {
  command
    .description("Print the JSON Schema of a kind of file, for an editor's completion and checks.")
    .addArgument(
      new Argument("<kind>", "definitions is any mix of Story, Transport and Stream").choices(SCHEMA_KINDS),
    )
    .action((kind: SchemaKind) => void process.stdout.write(schemaText(kind)));
  addExamples(command, ["weir schema story > story.schema.json"]);
}
