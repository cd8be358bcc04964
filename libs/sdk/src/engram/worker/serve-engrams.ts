import { MAX_WORKER_STEPS } from "@weir/packet";
import type { Connection } from "../../connection.ts";
import type { Worker } from "../../streams/client/stream-run.ts";
import { millisecondsOf } from "../../streams/milliseconds.ts";
import { countOf } from "../../streams/step-policy.ts";
import type { ServeOptions } from "../../streams/stream-step.ts";
import { WeirError } from "../../weir-error.ts";
import { readSettings } from "../settings.ts";
import type { Engram } from "./engram-definition.ts";
import { EngramWorker } from "./engram-worker.ts";
import { handlerAttempt } from "./handler-attempt.ts";
import type { StepAttempt } from "./serve-step.ts";

/** The longest delay that a timer honours. */
export const LONGEST_DRAIN_MS = 2 ** 31 - 1;

/** Resolves once the engrams are registered. From then on the worker reconnects for as long as it is open. */
export async function serveEngrams(
  connection: Connection,
  engrams: readonly Engram[],
  options: ServeOptions,
): Promise<Worker> {
  const byName = new Map<string, StepAttempt>();
  for (const engram of engrams) {
    if (byName.has(engram.name))
      throw new WeirError("invalid_argument", `Two engrams are named "${engram.name}".`);
    // A bad setting is refused now, and not at each step.
    readSettings(engram, process.env);
    byName.set(engram.name, handlerAttempt(connection, engram));
  }
  return serveAssignments(connection, byName, options);
}

/** As `serveEngrams`, with a function for each engram's name that serves one assignment. */
export async function serveAssignments(
  connection: Connection,
  byName: ReadonlyMap<string, StepAttempt>,
  { namespace = "default", concurrency = 100, drainTimeout = "1h" }: ServeOptions,
): Promise<Worker> {
  const options = {
    namespace,
    concurrency: Math.min(countOf("`concurrency`", concurrency), MAX_WORKER_STEPS),
    drainMs: millisecondsOf("`drainTimeout`", drainTimeout, LONGEST_DRAIN_MS),
  };
  // Wrapped in `request`, so that the first connection is retried and given up like any other call.
  return connection.request(
    () =>
      new Promise((resolve, reject) => {
        const worker = new EngramWorker(connection, byName, options);
        const closing = new AbortController();
        const close = (): Promise<void> => {
          closing.abort();
          return ended;
        };
        const ended: Promise<void> = connection
          .run((stopped) => worker.run(() => resolve({ close }), closing.signal, stopped))
          .then(() => reject(new WeirError("canceled", "This Weir client is closed.")), reject);
      }),
  );
}
