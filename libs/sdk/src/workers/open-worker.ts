import type { Connection } from "../connection.ts";
import type { Worker } from "../streams/client/stream-run.ts";
import { WeirError } from "../weir-error.ts";

/** Serves until `stopped` aborts, or until `closing` has and its work is through. It calls `onServing` once registered. */
export type WorkerRun = (onServing: () => void, closing: AbortSignal, stopped: AbortSignal) => Promise<void>;

/** Starts a worker, and resolves once it is registered. The first connection is retried and given up like any other call.
 * `graceMs` is how long its handlers can still use a client that is closing. */
export function openWorker(connection: Connection, graceMs: number, run: WorkerRun): Promise<Worker> {
  return connection.request(
    () =>
      new Promise((resolve, reject) => {
        const closing = new AbortController();
        const close = (): Promise<void> => {
          closing.abort();
          return ended;
        };
        const ended: Promise<void> = connection
          .runHandlers((stopped) => run(() => resolve({ close }), closing.signal, stopped), graceMs)
          .then(() => reject(new WeirError("canceled", "This Weir client is closed.")), reject);
      }),
  );
}
