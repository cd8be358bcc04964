import { constants } from "node:os";

/**
 * A second signal within this time does not force an exit. Under npm, one Ctrl-C arrives twice: from the
 * terminal, and forwarded by npm.
 */
const ECHO_MS = 500;
/** Time for the last lines of the log to be written. */
const FLUSH_MS = 500;

/** Aborts on the first SIGINT, SIGTERM or SIGHUP, so that work drains. A later one ends the process at once. */
export function shutdownSignal(): AbortSignal {
  const controller = new AbortController();
  let firstAt: number | undefined;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      firstAt ??= performance.now();
      if (performance.now() - firstAt > ECHO_MS) process.exit(128 + constants.signals[name]);
      controller.abort();
    });
  }
  return controller.signal;
}

/**
 * Call it when all work has drained. The NATS client leaves the socket of a connect that timed out open,
 * and on a dead link nothing ever closes it, so the process would not end by itself.
 */
export function exitSoon(): void {
  setTimeout(() => process.exit(), FLUSH_MS).unref();
}
