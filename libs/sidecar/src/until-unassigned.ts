import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import type { Connection } from "@weir/sdk/connection";
import { toWeirError } from "@weir/sdk/weir-error";
import { pause } from "@weir/tasks";
import type { Sidecar } from "./sidecar.ts";

const ASK_EVERY_MS = 2_000;

/**
 * Resolves once the run has ended or the step is no longer this worker's, or when `signal` aborts. It asks only while the
 * engram is not connected, because a connected step is told on its own calls.
 */
export async function untilUnassigned(
  connection: Connection,
  sidecar: Sidecar,
  signal: AbortSignal,
): Promise<void> {
  const { namespace, run, step, assignment } = sidecar.options;
  const request = { run: { namespace, name: run }, step, assignment };
  while (!signal.aborted) {
    await pause(ASK_EVERY_MS, signal);
    if (!(await sidecar.untilSettled(signal)) || signal.aborted) return;
    try {
      await connection.client(StoryRunService).getStepBinding(request, { signal });
    } catch (thrown) {
      const { code } = toWeirError(thrown, connection.url);
      if (code === "failed_precondition" || code === "not_found") return;
    }
  }
}
