import type { Activity, HarnessEvent, ReportDetails } from "@weir/supervisor/reporting";
import type { DefinitionFile } from "../stories/story-run.ts";

/** How an agent says what it is doing. Each call resolves when the blocking hooks that it fired have ended. */
export interface AgentReporter {
  /** What `weir agent hook` reports for a harness. It changes the activity, and counts towards the limits. */
  report(event: HarnessEvent, details?: ReportDetails): Promise<void>;
  /** Sets the activity. With `completed`, the message is the task's summary. */
  status(activity: Activity, message?: string): Promise<void>;
  /** Puts the agent in the error phase. */
  fail(message: string): Promise<void>;
}

export interface AgentOptions {
  /** Agent files, merged in order. Their hooks must all run in the executor. */
  files: DefinitionFile | readonly DefinitionFile[];
  /** By default the `name` in the files. */
  name?: string;
  /** How long the executor waits for a sign of life before it fires the stop hooks. 15 s by default. */
  leaseMs?: number;
}

/** This process as an agent, with no supervisor. */
export interface Agent extends AgentReporter {
  readonly id: string;
  /** Aborts at a limit and in the error phase. Nothing ends the process: finish up and call `stop`. */
  readonly signal: AbortSignal;
  /** Fires pre-stop and session-end, once. Rejects with `unavailable` if events could not be delivered. */
  stop(options?: { exitCode?: number }): Promise<void>;
}
