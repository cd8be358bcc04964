import { EngramWorkerService, type StepAssignment } from "@weir/proto/weir/v1/engram_worker";
import { messageOf, pause } from "@weir/tasks";
import type { Connection } from "../../connection.ts";
import type { EngramHandler } from "../messages/message.ts";
import { runEngram } from "../run-engram.ts";
import type { Engram } from "./engram-definition.ts";

const RESTART_DELAYS_MS = [250, 500, 1_000];
/** A handler that ran this long before it threw gets all its restarts again. */
const HEALTHY_MS = 60_000;
/** Before a step that could not be connected is let go, since it may come straight back. */
const RELEASE_DELAY_MS = 1_000;
const MAX_CAUSE = 2_000;

/** Runs an engram on one assigned step, until the step has ended or is no longer this worker's. It never throws. */
export async function serveStep(
  connection: Connection,
  { name, run: handler, ...settings }: Engram,
  assignment: StepAssignment,
  signal: AbortSignal,
): Promise<void> {
  const { id, step, run: { namespace = "", name: run = "" } = {} } = assignment;
  const where = `Engram "${name}", step "${step}" of run "${run}"`;
  const thrown = new Set<unknown>();
  const watched: EngramHandler = async (...args) => {
    try {
      await handler(...args);
    } catch (error) {
      thrown.add(error);
      throw error;
    }
  };
  const runOnce = async (): Promise<{ error: unknown } | undefined> => {
    try {
      await runEngram(connection, { ...settings, namespace, run, step, signal }, watched, id);
      return undefined;
    } catch (error) {
      if (thrown.delete(error)) return { error };
      throw error;
    }
  };
  try {
    for (let restarts = 0; !signal.aborted; restarts++) {
      const startedAt = performance.now();
      const failure = await runOnce();
      if (!failure) return;
      if (performance.now() - startedAt > HEALTHY_MS) restarts = 0;
      const delayMs = RESTART_DELAYS_MS[restarts];
      console.error(`${where}, threw, and ${delayMs ? "starts again" : "fails the run"}:`, failure.error);
      if (!delayMs) return await failStep(connection, assignment, failure.error, signal);
      await pause(delayMs, signal);
    }
  } catch (error) {
    if (!signal.aborted) console.error(`${where}, is let go: ${messageOf(error)}`);
    await pause(RELEASE_DELAY_MS, signal);
  }
}

async function failStep(
  connection: Connection,
  assignment: StepAssignment,
  error: unknown,
  signal: AbortSignal,
): Promise<void> {
  const request = { assignment, cause: messageOf(error).slice(0, MAX_CAUSE) };
  await connection.request((call) => connection.client(EngramWorkerService).failStep(request, call), signal);
}
