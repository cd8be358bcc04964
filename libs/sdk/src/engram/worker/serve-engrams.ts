import { MAX_WORKER_STEPS } from "@weir/packet";
import type { Connection } from "../../connection.ts";
import type { Worker } from "../../streams/client/stream-run.ts";
import { millisecondsOf } from "../../streams/milliseconds.ts";
import { countOf } from "../../streams/step-policy.ts";
import type { ServeOptions } from "../../streams/stream-step.ts";
import { WeirError } from "../../weir-error.ts";
import { openWorker } from "../../workers/open-worker.ts";
import { FINAL_FLUSH_MS } from "../run-engram.ts";
import { readSettings } from "../settings.ts";
import type { Engram } from "./engram-definition.ts";
import { EngramWorker } from "./engram-worker.ts";
import { handlerAttempt } from "./handler-attempt.ts";
import type { StepAttempt } from "./serve-step.ts";

/** The longest delay that a timer honours. */
export const LONGEST_DRAIN_MS = 2 ** 31 - 1;

/** As a Story's `metadata.namespace`. Empty is the default one. */
const NAMESPACE = /^([a-z\d]([a-z\d-]{0,61}[a-z\d])?)?$/;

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
  if (!NAMESPACE.test(namespace)) {
    const rule = 'No Story can be in it: a namespace has up to 63 lower-case letters, digits and "-".';
    throw new WeirError("invalid_argument", `The namespace is ${JSON.stringify(namespace)}. ${rule}`);
  }
  const options = {
    namespace,
    concurrency: Math.min(countOf("`concurrency`", concurrency), MAX_WORKER_STEPS),
    drainMs: millisecondsOf("`drainTimeout`", drainTimeout, LONGEST_DRAIN_MS),
  };
  return openWorker(connection, FINAL_FLUSH_MS, (...args) =>
    new EngramWorker(connection, byName, options).run(...args),
  );
}
