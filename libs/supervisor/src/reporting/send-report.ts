import { connect } from "node:net";
import type { Report } from "./report.ts";

/** Names the supervisor's socket in the agent's environment. */
export const SOCKET_VARIABLE = "WEIR_AGENT_SOCKET";
/** The same again. On GitHub Actions, Gemini CLI hides nearly all variables from its hooks, but none with this prefix. */
export const GEMINI_SOCKET_VARIABLE = `GEMINI_CLI_${SOCKET_VARIABLE}`;
/** The whole answer to a report that was taken. Any other is the reason why it was not. */
export const TAKEN = "ok";

/** Resolves once the supervisor has taken `report` and the blocking hooks that it fired have ended. */
export function sendReport(path: string, report: Report): Promise<void> {
  return new Promise((resolve, reject) => {
    let answer = "";
    connect(path)
      .setEncoding("utf8")
      .on("data", (chunk: string) => {
        answer += chunk;
      })
      .on("error", (cause) => reject(new Error(`The agent's supervisor is not at ${path}.`, { cause })))
      .on("close", () => {
        if (answer === TAKEN) resolve();
        else reject(new Error(answer || "The agent's supervisor ended before it answered."));
      })
      .end(JSON.stringify(report));
  });
}
