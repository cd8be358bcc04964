import { backoffDelay, pause, type Task } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import type { Health } from "../health/health.ts";
import { describeFailure } from "./failure.ts";

/**
 * A task that lasted this long was healthy, so its next failure starts the backoff and the count over.
 * It is longer than a call to another service takes to fail.
 */
const HEALTHY_MS = 20_000;
/** One failure is an election or a lost race, which the restart mends. */
const FAILURES_TO_REPORT = 3;
/** A task counts as working again once it has run for this long, and twice as long as its last failed try, up to `HEALTHY_MS`. */
const SETTLED_MS = 2_000;

/** Starts `task` again whenever it ends or fails, until `signal` aborts. While it keeps failing, the service is not ready. */
export async function keepRunning(
  { log, health }: { log: Logger; health: Health },
  signal: AbortSignal,
  task: Task,
): Promise<void> {
  const key = {};
  let failures = 0;
  let lastedMs = 0;
  for (let attempt = 0; !signal.aborted; attempt++) {
    const started = performance.now();
    const settledMs = Math.min(Math.max(SETTLED_MS, 2 * lastedMs), HEALTHY_MS);
    const settled =
      failures >= FAILURES_TO_REPORT ? setTimeout(() => health.clear(key), settledMs) : undefined;
    const cause = await task(signal).then(() => undefined, describeFailure);
    clearTimeout(settled);
    lastedMs = performance.now() - started;
    if (lastedMs > HEALTHY_MS) attempt = 0;
    if (lastedMs > HEALTHY_MS || cause === undefined) failures = 0;
    if (cause !== undefined && !signal.aborted) {
      log.warn({ cause }, "starting over from stored state");
      failures++;
    }
    if (failures >= FAILURES_TO_REPORT) health.set(key, `work keeps starting over: ${cause}`);
    else health.clear(key);
    await pause(backoffDelay(attempt, { baseMs: 25, maxMs: 1_000 }), signal);
  }
  health.clear(key);
}
