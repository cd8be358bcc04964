import { type Command, InvalidArgumentError } from "commander";
import { type ClientOptions, serverOf, serverOption, withClient } from "../client.ts";
import { shutdownSignal } from "../shutdown.ts";
import { follow, type TailRequest } from "../tail/follow.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

const MAX_RATE = 200;

export function define(command: Command): void {
  command
    .description("Follow a Story run's packets, and the signals of the stream runs of the same name.")
    .argument("<run>", "a Story run's name, or a stream run's id", parseName)
    .argument("[step]", "only what this step of the Story sends or is offered", parseName)
    .option("--namespace <name>", "the Story run's namespace (default: default)", parseName)
    .option("--stream <name>", "only this stream's signals", parseName)
    .option("--rate <n>", "the most packets a second; the rest are counted (default: 20)", parsePacketRate)
    .option("--json", "print one JSON object a line")
    .addOption(serverOption())
    .action(tail);
  addExamples(command, ["weir tail call-1", "weir tail call-1 vad --json", "weir tail r1 --stream reviews"]);
}

function tail(
  run: string,
  step: string | undefined,
  options: ClientOptions & Omit<TailRequest, "run" | "step">,
): Promise<void> {
  return withClient(serverOf(options), (weir) => follow(weir, { ...options, run, step }, shutdownSignal()));
}

function parsePacketRate(text: string): number {
  if (/^[1-9]\d{0,2}$/.test(text) && Number(text) <= MAX_RATE) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${MAX_RATE}.`);
}
