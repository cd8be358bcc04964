import { durationSchema } from "@weir/documents";
import { DIALECTS, readStatus, STATUS_WORDS } from "@weir/supervisor/reporting";
import { Argument, type Command, InvalidArgumentError, Option } from "commander";
import { reportHook, reportStatus } from "../agent/agent-report.ts";
import type { RunOptions } from "../agent/run-agent.ts";
import { serverOption } from "../client.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

export function define(command: Command): void {
  command
    .description("Supervise an agent, fire its lifecycle hooks, and report what it is doing.")
    .enablePositionalOptions();
  addExamples(command, ["weir agent run -f scion-agent.yaml -- claude"]);

  const run = command
    .command("run")
    .description(
      "Run a command as an agent. Exits with its code, with 10 at a limit, or with 1 in the error phase.",
    )
    .argument("<command...>", "the agent and its arguments, after --")
    .requiredOption(
      "-f, --file <file>",
      "an agent file; repeat it to merge several",
      (file, earlier: string[] = []) => [...earlier, file],
    )
    .option("--name <name>", "the agent's name (default: the file's `name`, else its directory's)", parseName)
    .addOption(new Option("--standalone", "run every hook in this process, with no server").conflicts("data"))
    .addOption(
      duration(
        "--lease <duration>",
        "the silence after which the executor takes the agent for lost",
        500,
      ).default(15_000, "15s"),
    )
    .addOption(
      duration(
        "--grace-period <duration>",
        "the time for the pre-stop hooks, and again from SIGTERM to SIGKILL",
        1,
      )
        .env("SCION_GRACE_PERIOD")
        .default(10_000, "10s"),
    )
    .option(
      "--state-dir <dir>",
      "where agent.log and agent-info.json go (default: the home directory)",
      parseName,
    )
    .option(
      "--share-terminal",
      "let the command open /dev/tty; a Ctrl-C then reaches it before the pre-stop hooks",
    )
    .addOption(serverOption())
    .passThroughOptions()
    .action(async (words: string[], options: RunOptions) => {
      const { runAgent } = await import("../agent/run-agent.ts");
      process.exitCode = await runAgent(words, options);
    });
  addExamples(run, [
    "weir agent run -f scion-agent.yaml --name reviewer -- claude",
    "weir agent run -f scion-agent.yaml --standalone -- node agent.js",
  ]);

  const hook = command
    .command("hook")
    .description(
      "Report the harness event whose JSON is on standard input. Outside a supervised agent it does nothing.",
    )
    .addOption(new Option("--dialect <name>", "the harness").choices(DIALECTS).default("claude"))
    .action(({ dialect }: { dialect: (typeof DIALECTS)[number] }) => reportHook(dialect));
  addExamples(hook, [`echo '{"hook_event_name": "PreToolUse", "tool_name": "Bash"}' | weir agent hook`]);

  const status = command
    .command("status")
    .description("Set the activity of the agent that this command runs in.")
    .addArgument(new Argument("<activity>").choices(STATUS_WORDS))
    .argument("[message...]", "a question, a reason, or the summary of the completed task")
    .action(async (word: string, message: string[]) => {
      const report = readStatus(word, message.join(" "));
      if (report) await reportStatus(report);
    });
  addExamples(status, ['weir agent status completed "Fixed the login test"']);
}

const HOUR_MS = 3_600_000;

function duration(flags: string, description: string, shortestMs: number): Option {
  return new Option(flags, description).argParser((text) => {
    const ms = durationSchema.safeParse(text).data;
    if (ms !== undefined && ms >= shortestMs && ms <= HOUR_MS) return Math.round(ms);
    throw new InvalidArgumentError(`Give a duration from ${shortestMs}ms to 1h, such as 10s.`);
  });
}
