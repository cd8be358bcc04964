// `weir agent hook` and `weir agent status` run on every tool call, so they are served without commander.
import {
  collectHarnessInput,
  DIALECTS,
  GEMINI_SOCKET_VARIABLE,
  type Report,
  readHarnessInput,
  readStatus,
  SOCKET_VARIABLE,
  sendReport,
} from "@weir/supervisor/reporting";

/** Does what `args` ask, if they are a well-formed report. Help and wrong usage are left to the full program. */
export async function reportQuickly([verb, ...rest]: readonly string[]): Promise<boolean> {
  if (verb === "status") {
    const [word = "", ...words] = rest;
    if (words.some((each) => each.startsWith("-"))) return false;
    const report = readStatus(word, words.join(" "));
    if (report) await reportStatus(report);
    return report !== undefined;
  }
  const option = rest.join("=") || "--dialect=claude";
  const dialect = DIALECTS.find((name) => option === `--dialect=${name}`);
  if (verb !== "hook" || !dialect) return false;
  await reportHook(dialect);
  return true;
}

function socketPath(): string | undefined {
  return process.env[SOCKET_VARIABLE] ?? process.env[GEMINI_SOCKET_VARIABLE];
}

export async function reportHook(dialect: (typeof DIALECTS)[number]): Promise<void> {
  const report = readHarnessInput(dialect, await collectHarnessInput(process.stdin));
  const path = socketPath();
  // Without a supervisor this does nothing and succeeds. A harness keeps its hook settings when it is started
  // on its own, and must work then too.
  if (report && path) await sendReport(path, report);
}

export async function reportStatus(report: Report): Promise<void> {
  const path = socketPath();
  if (!path)
    throw new Error("No agent is supervised here. Start one with: weir agent run -f FILE -- COMMAND");
  await sendReport(path, report);
}
