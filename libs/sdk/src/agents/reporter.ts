import { parseReport, type Report, SOCKET_VARIABLE, sendReport } from "@weir/supervisor/reporting";
import { messageOf, SerialQueue } from "@weir/tasks";
import { WeirError } from "../weir-error.ts";
import type { AgentReporter } from "./agent.ts";

const TEXT_FIELDS = ["message", "toolName", "assistantText"];

/** Reports to the `weir agent run` that started this process. Undefined if none did. It needs no server or token. */
export function supervisedAgent(): AgentReporter | undefined {
  const path = process.env[SOCKET_VARIABLE];
  if (!path) return undefined;
  // Each report has a connection of its own, and calls that were not awaited must still arrive in order.
  const order = new SerialQueue();
  return reporterOf((report) =>
    order
      .run(() => sendReport(path, report))
      .catch((cause: unknown) => {
        throw new WeirError("unavailable", messageOf(cause), { cause });
      }),
  );
}

export function reporterOf(take: (report: Report) => Promise<void>): AgentReporter {
  const send = async (report: Report): Promise<void> => take(checked(report));
  return {
    report: (event, details) => send({ ...details, type: "event", event }),
    status: (activity, message) => send({ type: "status", activity, message }),
    fail: (message) => send({ type: "error", message }),
  };
}

function checked(report: Report): Report {
  for (const [field, value] of Object.entries(report)) {
    // The supervisor would leave it out without a word.
    if (TEXT_FIELDS.includes(field) && typeof (value ?? "") !== "string")
      throw new WeirError("invalid_argument", `The report's ${field} must be a string.`);
  }
  try {
    return parseReport(report);
  } catch (cause) {
    throw new WeirError("invalid_argument", messageOf(cause), { cause });
  }
}
