import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { addExamples } from "./usage/help-examples.ts";

interface CommandEntry {
  summary: string;
  load(): Promise<{ define(command: Command): void }>;
}

export const COMMANDS: Record<string, CommandEntry> = {
  init: { summary: "write a small working project", load: () => import("./commands/init.ts") },
  dev: { summary: "run the broker and all five services here", load: () => import("./commands/dev.ts") },
  demo: { summary: "take a recorded support call through Weir", load: () => import("./commands/demo.ts") },
  validate: {
    summary: "check definition files, with no server",
    load: () => import("./commands/validate.ts"),
  },
  apply: { summary: "store definition files on the server", load: () => import("./commands/apply.ts") },
  run: { summary: "start a run of a Story", load: () => import("./commands/run.ts") },
  runs: { summary: "list, inspect and cancel Story runs", load: () => import("./commands/runs.ts") },
  tail: { summary: "follow a run's packets and signals", load: () => import("./commands/tail.ts") },
  connect: {
    summary: "serve a step with a BubuStack Go engram",
    load: () => import("./commands/connect.ts"),
  },
  signal: { summary: "send a signal to a stream run", load: () => import("./commands/signal.ts") },
  streams: { summary: "list, inspect and cancel stream runs", load: () => import("./commands/streams.ts") },
  "dead-letters": {
    summary: "list, redrive and discard signals that failed",
    load: () => import("./commands/dead-letters.ts"),
  },
  agent: {
    summary: "supervise an agent, and report what it does",
    load: () => import("./commands/agent.ts"),
  },
  hooks: {
    summary: "try out lifecycle hooks, and see what they did",
    load: () => import("./commands/hooks.ts"),
  },
  eval: { summary: "render a template", load: () => import("./commands/eval.ts") },
  schema: { summary: "print a JSON Schema for editors", load: () => import("./commands/schema.ts") },
  service: { summary: "run one service against a NATS server", load: () => import("./commands/service.ts") },
  token: { summary: "create access tokens", load: () => import("./commands/token.ts") },
  secrets: { summary: "create and read a deployment's secrets", load: () => import("./commands/secrets.ts") },
};

const WRONG_USAGE = 2;

export async function runProgram(args: readonly string[]): Promise<void> {
  try {
    await (await buildProgram(args)).parseAsync(args, { from: "user" });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    // Commander has printed it.
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
  }
}

/** Lists every command, but loads only the one that `args` names, so that start-up stays fast. */
async function buildProgram(args: readonly string[]): Promise<Command> {
  const program = new Command("weir")
    .description("Real-time agent pipelines on NATS JetStream: packets, signals and lifecycle hooks.")
    .version(packageVersion())
    .enablePositionalOptions()
    .showHelpAfterError("Add --help to see the usage and an example.")
    .exitOverride();
  addExamples(program, ["weir demo", "weir init hello", "weir dev story.yaml"]);

  const wanted = args.find((arg) => arg !== "help" && !arg.startsWith("-"));
  for (const [name, { summary, load }] of Object.entries(COMMANDS)) {
    const command = program.command(name).summary(summary);
    if (name === wanted) (await load()).define(command);
  }
  return program;
}

function packageVersion(): string {
  // Relative to the bundle in dist/.
  const manifest: { version: string } = JSON.parse(
    readFileSync(new URL("../package.json", import.meta.url), "utf8"),
  );
  return manifest.version;
}
