import { backoffDelay, pause } from "@weir/tasks";
import type { Connection } from "../../connection.ts";
import { isPermanent, toWeirError, WeirError } from "../../weir-error.ts";
import type { Worker } from "../client/stream-run.ts";
import { countOf } from "../step-policy.ts";
import type { ServeOptions, StreamStep } from "../stream-step.ts";
import { WorkerConnection } from "./worker-connection.ts";

const DEFAULT_CONCURRENCY = 100;

/** Resolves once the steps are registered. From then on the worker reconnects for as long as it is open. */
export async function serve(
  connection: Connection,
  steps: readonly StreamStep[],
  options: ServeOptions = {},
): Promise<Worker> {
  const concurrency = countOf("`concurrency`", options.concurrency ?? DEFAULT_CONCURRENCY);
  const newConnection = (): WorkerConnection => new WorkerConnection(connection, steps, concurrency);
  // Wrapped in `request`, so that the first connection is retried and given up like any other call.
  return connection.request(
    () =>
      new Promise((resolve, reject) => {
        const closing = new AbortController();
        const close = (): Promise<void> => {
          closing.abort();
          return ended;
        };
        const ended: Promise<void> = connection
          .run((signal) => work(connection, newConnection, () => resolve({ close }), signal), closing.signal)
          .catch(reject);
      }),
  );
}

/**
 * Opens one connection after another until `signal` aborts. Throws only if the gateway never welcomes the
 * first.
 */
async function work(
  connection: Connection,
  newConnection: () => WorkerConnection,
  onServing: () => void,
  signal: AbortSignal,
): Promise<void> {
  let served = false;
  let warned = false;
  let failures = 0;
  const onWelcome = (): void => {
    served = true;
    warned = false;
    failures = 0;
    onServing();
  };
  do {
    try {
      await newConnection().run(onWelcome, signal);
    } catch (thrown) {
      if (!served) throw thrown;
      const error = toWeirError(thrown, connection.url);
      if (isPermanent(error) && !warned) {
        process.emitWarning(`The Weir worker was refused, and keeps trying: ${error.message}`);
        warned = true;
      }
    }
    if (!served) throw new WeirError("unavailable", "The call ended before the steps were registered.");
    await pause(backoffDelay(failures++, { baseMs: 50, maxMs: 1_000 }), signal);
  } while (!signal.aborted);
}
