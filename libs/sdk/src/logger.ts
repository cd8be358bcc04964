/** Where a client reports what no call of yours can be told. `console` is one, and the default. */
export interface Logger {
  /** A worker has lost the server or has it again, or an engram's output was discarded. */
  warn(message: string): void;
  /** Your code has failed. The message names the step, the run and the reason, and `thrown` is what it threw, if anything. */
  error(message: string, thrown?: unknown): void;
}

/** A logger that fails must not stop the worker that called it. */
export function guarded(logger: Logger): Logger {
  const attempt = (log: () => unknown): void => void (async () => log())().catch(() => undefined);
  return {
    warn: (message) => attempt(() => logger.warn(message)),
    error: (...args) => attempt(() => logger.error(...args)),
  };
}
