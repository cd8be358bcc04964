import { parseDuration } from "@weir/documents";
import { type Grant, signToken } from "@weir/secrets";
import { type Command, InvalidArgumentError, Option } from "commander";
import { findSecrets, secretsOption } from "../credentials/find-secrets.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

const DEFAULT_LIFETIME_MS = 30 * 24 * 3_600_000;

interface Options {
  data?: string;
  expiresIn: number;
  readOnly?: boolean;
  namespace?: string;
  run?: string;
  step?: string;
  engram?: string[];
  stream?: string;
  agent?: string;
  emitTo?: string[];
  sendTo?: string[];
}

export function define(command: Command): void {
  const named = (flags: string, description: string, conflicts: string[]): Option =>
    new Option(flags, description).argParser(parseName).conflicts(conflicts);
  command.description("Create access tokens for the gateway.");
  const create = command
    .command("create")
    .description("Print a token, by default an admin's. The server need not be running.")
    .addOption(
      new Option("--read-only", "see everything and change nothing").conflicts([
        "namespace",
        "run",
        "step",
        "engram",
        "stream",
        "agent",
        "emitTo",
      ]),
    )
    .addOption(named("--namespace <name>", "the Stories and runs of one namespace", ["stream", "agent"]))
    .addOption(named("--run <name>", "with --step: one step of this run", ["stream", "agent", "emitTo"]))
    .addOption(named("--step <id>", "with --run: the step", []))
    .addOption(
      new Option("--engram <name>", "a worker of this engram, in --namespace or default (repeatable)")
        .argParser(addName)
        .conflicts(["run", "step", "stream", "agent"]),
    )
    .addOption(named("--stream <name>", "a worker of one stream", ["agent"]))
    .addOption(named("--agent <name>", "the agent of this name", []))
    .option("--emit-to <stream>", "let a namespace, worker or agent signal this stream (repeatable)", addName)
    .option("--send-to <namespace>", "let a worker send packets into this namespace (repeatable)", addName)
    .addOption(
      new Option("--expires-in <duration>", 'such as 15m or 24h, or "never"')
        .argParser(parseLifetime)
        .default(DEFAULT_LIFETIME_MS, "720h"),
    )
    .addOption(secretsOption())
    .action(createToken);
  for (const helped of [command, create]) {
    addExamples(helped, [
      "export WEIR_TOKEN=$(weir token create)",
      "weir token create --run call-1 --step vad --expires-in 2h",
    ]);
  }
}

async function createToken(options: Options, command: Command): Promise<void> {
  const grant = grantOf(options);
  if (typeof grant === "string") return command.error(`error: ${grant}`);
  const lifetimeMs = Number.isFinite(options.expiresIn) ? options.expiresIn : undefined;
  console.log(await signToken(await findSecrets(options.data), grant, lifetimeMs));
}

/**
 * The grant, or what is wrong with the flags. A flag that does not fit the others is an error, because
 * ignoring it could give a wider token than was meant.
 */
function grantOf({
  readOnly,
  namespace,
  run,
  step,
  engram,
  stream,
  agent,
  emitTo,
  sendTo,
}: Options): Grant | string {
  if (sendTo && !stream) return "--send-to goes with --stream";
  if (run && step) return { scope: "step", namespace: namespace ?? "default", run, step };
  if (run || step) return "--run and --step go together";
  if (engram) return { scope: "engram", namespace: namespace ?? "default", engrams: engram, emitTo };
  if (namespace) return { scope: "namespace", namespace, emitTo };
  if (stream) return { scope: "worker", stream, emitTo, sendTo };
  if (agent) return { scope: "agent", agent, emitTo };
  if (emitTo) return "--emit-to goes with --namespace, --stream or --agent";
  return { scope: readOnly ? "read" : "admin" };
}

function addName(name: string, names: string[] = []): string[] {
  return [...names, parseName(name)];
}

function parseLifetime(text: string): number {
  const ms = text === "never" ? Number.POSITIVE_INFINITY : parseDuration(text);
  if (ms > 0) return ms;
  throw new InvalidArgumentError('Give a duration in s, m or h, such as 15m or 720h, or "never".');
}
