import { parseDuration } from "@weir/documents";
import { ENGRAM_NAME, LONGEST_DRAIN_MS } from "@weir/sdk/engram-worker";
import { findServer } from "@weir/sdk/find-server";
import {
  type ListenAddress,
  parseListenAddress,
  runCommand,
  Sidecar,
  serveEngram,
  serveUntil,
} from "@weir/sidecar";
import { messageOf } from "@weir/tasks";
import { type Command, InvalidArgumentError, Option } from "commander";
import { type ClientOptions, serverOf, serverOption } from "../client.ts";
import { shellLine } from "../output/shell-line.ts";
import { shutdownSignal } from "../shutdown.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

/** The most steps that the gateway lets one worker hold. */
const MAX_CONCURRENCY = 10_000;

interface Options extends ClientOptions {
  run?: string;
  step?: string;
  engram?: string;
  concurrency?: number;
  drainTimeout?: number;
  namespace: string;
  listen?: ListenAddress;
}

export function define(command: Command): void {
  command
    .description(
      "Be the connector of an engram built on BubuStack's Go SDK. Runs the command with the BUBU_* variables set; without one, prints them and keeps serving. With --engram it is a worker, which runs the command once for each step of that engram.",
    )
    .argument("[command...]", "the engram and its arguments, after --")
    .option("--run <name>", "the Story run", parseName)
    .option("--step <id>", "the step that the engram serves", parseName)
    .addOption(
      new Option("--engram <name>", "serve the steps with this ref.name, in every run")
        .argParser(parseEngram)
        .conflicts(["run", "step", "listen"]),
    )
    .option("--concurrency <n>", "with --engram: the most processes at once (default: 100)", parseConcurrency)
    .option(
      "--drain-timeout <duration>",
      "with --engram: how long processes may go on after SIGINT or SIGTERM (default: 1h)",
      parseDrainTimeout,
    )
    .option("--namespace <name>", "the run's namespace", parseName, "default")
    .option(
      "--listen <address>",
      "unix://PATH or a loopback HOST:PORT (default: a private socket)",
      parseListen,
    )
    .addOption(serverOption())
    .passThroughOptions()
    .action(connect);
  addExamples(command, [
    "weir connect --run call-1 --step vad -- ./vad-engram",
    "weir connect --engram vad --concurrency 20 -- ./vad-engram",
  ]);
}

async function connect(command: string[], options: Options, usage: Command): Promise<void> {
  const { run, step, engram } = options;
  const notice = (line: string): void => console.error(line);
  if (engram !== undefined) {
    if (command.length === 0) usage.error("error: --engram needs a command to run for each step, after --");
    const server = findServer(serverOf(options));
    return serveEngram({ ...options, engram, command, server, notice }, shutdownSignal());
  }
  if (options.concurrency !== undefined || options.drainTimeout !== undefined)
    usage.error("error: --concurrency and --drain-timeout go with --engram");
  if (run === undefined || step === undefined) usage.error("error: give both --run and --step, or --engram");
  const server = findServer(serverOf(options));
  const sidecar = await Sidecar.open({ ...options, run, step, server, notice });
  try {
    if (command.length > 0) {
      process.exitCode = await runCommand(sidecar, command);
    } else {
      const stopped = shutdownSignal();
      const lines = Object.entries(sidecar.variables).map(
        ([name, value]) => `export ${name}=${shellLine([value])}`,
      );
      console.log(lines.join("\n"));
      await serveUntil(sidecar, stopped);
    }
  } finally {
    await sidecar.close();
  }
}

function parseEngram(text: string): string {
  if (ENGRAM_NAME.test(text)) return text;
  throw new InvalidArgumentError('Give a ref.name of a Story: lower-case letters, digits, "-" and ".".');
}

function parseConcurrency(text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_CONCURRENCY) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${MAX_CONCURRENCY}.`);
}

function parseDrainTimeout(text: string): number {
  let ms: number;
  try {
    ms = parseDuration(text);
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
  if (ms >= 0 && ms <= LONGEST_DRAIN_MS) return ms;
  throw new InvalidArgumentError("Give a duration from 0 to 596h.");
}

function parseListen(text: string): ListenAddress {
  try {
    return parseListenAddress(text);
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}
