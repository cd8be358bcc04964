import { findServer } from "@weir/sdk/find-server";
import { type ListenAddress, parseListenAddress, runCommand, Sidecar, serveUntil } from "@weir/sidecar";
import { messageOf } from "@weir/tasks";
import { type Command, InvalidArgumentError } from "commander";
import { type ClientOptions, serverOf, serverOption } from "../client.ts";
import { shellLine } from "../output/shell-line.ts";
import { shutdownSignal } from "../shutdown.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

interface Options extends ClientOptions {
  run: string;
  step: string;
  namespace: string;
  listen?: ListenAddress;
}

export function define(command: Command): void {
  command
    .description(
      "Be the connector of an engram built on BubuStack's Go SDK. Runs the command with the BUBU_* variables set; without one, prints them and keeps serving.",
    )
    .argument("[command...]", "the engram and its arguments, after --")
    .requiredOption("--run <name>", "the Story run", parseName)
    .requiredOption("--step <id>", "the step that the engram serves", parseName)
    .option("--namespace <name>", "the run's namespace", parseName, "default")
    .option(
      "--listen <address>",
      "unix://PATH or a loopback HOST:PORT (default: a private socket)",
      parseListen,
    )
    .addOption(serverOption())
    .passThroughOptions()
    .action(connect);
  addExamples(command, ["weir connect --run call-1 --step vad -- ./vad-engram"]);
}

async function connect(command: string[], options: Options): Promise<void> {
  const server = findServer(serverOf(options));
  const sidecar = await Sidecar.open({ ...options, server, notice: (line) => console.error(line) });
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

function parseListen(text: string): ListenAddress {
  try {
    return parseListenAddress(text);
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}
