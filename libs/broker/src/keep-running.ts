import { backoffDelay, pause, type Task } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import { describeFailure } from "./failure.ts";

/** A task that lasted this long was healthy, so its next failure starts the backoff over. */
const HEALTHY_MS = 10_000;

/** Starts `task` again whenever it ends or fails, until `signal` aborts. */
export async function keepRunning(log: Logger, signal: AbortSignal, task: Task): Promise<void> {
  for (let attempt = 0; !signal.aborted; attempt++) {
    const started = performance.now();
    try {
      await task(signal);
    } catch (error) {
      if (!signal.aborted) log.warn({ cause: describeFailure(error) }, "starting over from stored state");
    }
    if (performance.now() - started > HEALTHY_MS) attempt = 0;
    await pause(backoffDelay(attempt, { baseMs: 25, maxMs: 1_000 }), signal);
  }
}
