import { backoffDelay, pause } from "@weir/tasks";
import type { Connection } from "../connection.ts";
import { isPermanent, toWeirError, WeirError } from "../weir-error.ts";

/**
 * Makes a worker's call again and again until `signal` aborts. `call` says when the gateway has welcomed it. Each outage is logged
 * once, as that of the worker for `kind`. Throws only if the gateway does not welcome the first.
 */
export async function stayRegistered(
  connection: Connection,
  kind: string,
  call: (onWelcome: () => void) => Promise<void>,
  onServing: () => void,
  signal: AbortSignal,
): Promise<void> {
  let served = false;
  /** What has been logged of the present outage. */
  let logged: "nothing" | "loss" | "refusal" = "nothing";
  let failures = 0;
  const onWelcome = (): void => {
    if (logged !== "nothing") connection.logger.warn(`The worker for ${kind} is connected to Weir again.`);
    served = true;
    logged = "nothing";
    failures = 0;
    onServing();
  };
  do {
    const error = await call(onWelcome).then(
      () => new WeirError("unavailable", "The server closed the stream."),
      (thrown: unknown) => toWeirError(thrown, connection.url),
    );
    if (!served) throw error;
    if (signal.aborted) return;
    const problem = isPermanent(error) ? "refusal" : "loss";
    if (logged !== problem && logged !== "refusal") {
      const what = problem === "refusal" ? "was refused by Weir" : "has lost Weir";
      connection.logger.warn(`The worker for ${kind} ${what}, and keeps trying: ${error.message}`);
      logged = problem;
    }
    await pause(backoffDelay(failures++, { baseMs: 50, maxMs: 1_000 }), signal);
  } while (!signal.aborted);
}
