import { within } from "@weir/tasks";
import type { Connection } from "../../connection.ts";
import { openWorker } from "../../workers/open-worker.ts";
import { stayRegistered } from "../../workers/stay-registered.ts";
import type { Worker } from "../client/stream-run.ts";
import { countOf } from "../step-policy.ts";
import type { ServeOptions, StreamStep } from "../stream-step.ts";
import { DRAIN_MS, WorkerConnection } from "./worker-connection.ts";

const DEFAULT_CONCURRENCY = 100;

/** Resolves once the steps are registered. From then on the worker reconnects for as long as it is open. */
export async function serve(
  connection: Connection,
  steps: readonly StreamStep[],
  options: ServeOptions = {},
): Promise<Worker> {
  const concurrency = countOf("`concurrency`", options.concurrency ?? DEFAULT_CONCURRENCY);
  return openWorker(connection, DRAIN_MS, (onServing, closing, stopped) =>
    within([closing, stopped], (signal) => {
      const call = (onWelcome: () => void): Promise<void> =>
        new WorkerConnection(connection, steps, concurrency).run(onWelcome, signal);
      return stayRegistered(connection, "stream steps", call, onServing, signal);
    }),
  );
}
