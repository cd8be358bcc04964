import { backoffDelay, pause } from "@weir/tasks";
import type { Connection } from "../connection.ts";
import { isPermanent, toWeirError, WeirError } from "../weir-error.ts";

/**
 * Makes a worker's call again and again until `signal` aborts. `call` says when the gateway has welcomed it. Throws only if
 * the gateway does not welcome the first.
 */
export async function stayRegistered(
  connection: Connection,
  call: (onWelcome: () => void) => Promise<void>,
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
      await call(onWelcome);
    } catch (thrown) {
      if (!served) throw thrown;
      const error = toWeirError(thrown, connection.url);
      if (isPermanent(error) && !warned && !signal.aborted) {
        process.emitWarning(`The Weir worker was refused, and keeps trying: ${error.message}`);
        warned = true;
      }
    }
    if (!served) throw new WeirError("unavailable", "The call ended before the worker was registered.");
    await pause(backoffDelay(failures++, { baseMs: 50, maxMs: 1_000 }), signal);
  } while (!signal.aborted);
}
