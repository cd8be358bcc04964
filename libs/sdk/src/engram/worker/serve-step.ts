import { EngramWorkerService, type StepAssignment } from "@weir/proto/weir/v1/engram_worker";
import { messageOf, pause } from "@weir/tasks";
import type { Connection } from "../../connection.ts";
import { describeThrown } from "../../describe-thrown.ts";

const RESTART_DELAYS_MS = [250, 500, 1_000];
/** A handler that ran this long before it threw gets all its restarts again. */
const HEALTHY_MS = 60_000;
/** Before a step that could not be connected is let go, since it may come straight back. */
const RELEASE_DELAY_MS = 1_000;

/**
 * Runs an engram once on an assigned step. It returns the engram's own failure, after which it is started again, or
 * nothing if there is no more to do. It throws if the step cannot be served here, and the step is then let go.
 */
export type StepAttempt = (
  assignment: StepAssignment,
  signal: AbortSignal,
) => Promise<StepFailure | undefined>;

export interface StepFailure {
  /** What the engram did, for the log: "threw". */
  verb: string;
  error: unknown;
}

/** Runs an engram on one assigned step, until the step has ended or is no longer this worker's. It never throws. */
export async function serveStep(
  connection: Connection,
  attempt: StepAttempt,
  assignment: StepAssignment,
  signal: AbortSignal,
): Promise<void> {
  const where = `Engram "${assignment.engram}", step "${assignment.step}" of run "${assignment.run?.name}"`;
  try {
    for (let restarts = 0; !signal.aborted; restarts++) {
      const startedAt = performance.now();
      const failure = await attempt(assignment, signal);
      if (!failure) return;
      if (performance.now() - startedAt > HEALTHY_MS) restarts = 0;
      const delayMs = RESTART_DELAYS_MS[restarts];
      const { message } = describeThrown(failure.error);
      const thrown = typeof failure.error === "string" ? [] : [failure.error];
      connection.logger.error(
        `${where}, ${failure.verb}, and ${delayMs ? "starts again" : "fails the run"}: ${message}`,
        ...thrown,
      );
      if (!delayMs) return await failStep(connection, assignment, message, signal);
      await pause(delayMs, signal);
    }
  } catch (error) {
    if (!signal.aborted) connection.logger.error(`${where}, is let go: ${messageOf(error)}`);
    await pause(RELEASE_DELAY_MS, signal);
  }
}

async function failStep(
  connection: Connection,
  assignment: StepAssignment,
  cause: string,
  signal: AbortSignal,
): Promise<void> {
  const request = { assignment, cause };
  await connection.request((call) => connection.client(EngramWorkerService).failStep(request, call), signal);
}
