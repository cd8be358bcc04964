import type { Json } from "@weir/documents";
import type { Command } from "commander";
import { parseJson, parseName } from "../arguments.ts";
import { type ClientOptions, serverOf, serverOption, withClient } from "../client.ts";
import { addExamples } from "../examples.ts";

export function define(command: Command): void {
  command
    .description("Send a signal to a stream run. It is on disk when the command returns.")
    .argument("<stream>", "the stream's name", parseName)
    .argument("<run>", "the run's id; the first signal starts the run", parseName)
    .argument("<type>", "the signal's type, such as human.approved", parseName)
    .argument("[json]", "the payload", parseJson, {})
    .addOption(serverOption())
    .action(send);
  addExamples(command, [`weir signal support-calls call-1 human.approved '{"by": "ada"}'`]);
}

async function send(
  stream: string,
  runId: string,
  type: string,
  payload: Json,
  options: ClientOptions,
): Promise<void> {
  await withClient(serverOf(options), (weir) => weir.emit(stream, type, payload, { runId }));
  console.log(`Sent ${type} to run ${runId} of ${stream}`);
}
