import { measure } from "@weir/documents/go-duration";
import { JsonText } from "@weir/sdk/emit";
import { type Command, InvalidArgumentError, Option } from "commander";
import { type ClientOptions, serverOf, serverOption, withClient } from "../client.ts";
import { printable, printableJson } from "../output/printable.ts";
import { signalWarnings } from "../output/signal-warnings.ts";
import { parseJson, parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

interface Options extends ClientOptions {
  delay?: number;
  id?: string;
  cancel?: string;
  json?: boolean;
}

export function define(command: Command): void {
  command
    .description(
      "Send a signal to a stream run, or cancel a delayed one. Either is on disk when the command returns.",
    )
    .argument("<stream>", "the stream's name", parseName)
    .argument("<run>", "the run's id; the first signal starts the run", parseName)
    .argument("[type]", "the signal's type, such as human.approved; required unless cancelling", parseName)
    .argument("[json]", "the payload", parsePayload)
    .option("--delay <duration>", "deliver it after this long, such as 90s or 1h30m", parseDelay)
    .option(
      "--id <id>",
      "drops a repeat within two minutes; with --delay, replaces the pending signal",
      parseName,
    )
    .addOption(
      new Option("--cancel <id>", "withdraw the run's delayed signal of this id")
        .argParser(parseName)
        .conflicts(["delay", "id"]),
    )
    .option("--json", 'print {"id", "sequence", "duplicate"}, or with --cancel {"id"}')
    .addOption(serverOption())
    .action(
      (
        stream: string,
        runId: string,
        type: string | undefined,
        payload: JsonText | undefined,
        options: Options,
      ) => {
        if (type && !options.cancel) return send(stream, runId, type, payload, options);
        if (options.cancel && !type) return cancel(stream, runId, options.cancel, options);
        return command.error(
          type ? "error: --cancel takes no type or payload" : "error: missing required argument 'type'",
        );
      },
    );
  addExamples(command, [
    `weir signal support-calls call-1 human.approved '{"by": "ada"}'`,
    "weir signal support-calls call-1 reminder --delay 2h --id nudge",
    "weir signal support-calls call-1 --cancel nudge",
  ]);
}

async function send(
  stream: string,
  runId: string,
  type: string,
  payload: JsonText | undefined,
  options: Options,
): Promise<void> {
  const { id, delay } = options;
  const sent = await withClient(serverOf(options), async (weir) => {
    const warnings = await signalWarnings(weir, { stream, runId, type });
    const emitted = await weir.emit(stream, type, payload, { runId, id, delay });
    if (emitted.duplicate)
      warnings.push(`a recent signal has the id ${emitted.id}, so this one was dropped.`);
    for (const warning of warnings) console.error(printable(`warning: ${warning}`));
    return emitted;
  });
  const line = delay
    ? `Scheduled ${type} for run ${runId} of ${stream}, with id ${sent.id}`
    : `Sent ${type} to run ${runId} of ${stream}`;
  console.log(options.json ? printableJson(sent) : printable(line));
}

async function cancel(stream: string, runId: string, id: string, options: Options): Promise<void> {
  await withClient(serverOf(options), (weir) => weir.cancelSignal(stream, id, { runId }));
  const line = `Withdrew ${id} from run ${runId} of ${stream}, if it was still pending`;
  console.log(options.json ? printableJson({ id }) : printable(line));
}

/** The text itself is sent, so that every number keeps its digits. */
function parsePayload(text: string): JsonText {
  parseJson(text);
  return new JsonText(text.trim());
}

function parseDelay(text: string): number {
  const ms = measure(text.trim());
  if (typeof ms === "number" && ms >= 0) return ms;
  throw new InvalidArgumentError(typeof ms === "string" ? ms : "It is negative.");
}
