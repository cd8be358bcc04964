import { onAbort } from "@weir/tasks";
import type { ActionResult } from "../http/http-sender.ts";
import { RefusalError } from "./hook-host.ts";
import type { Outcome } from "./outcome.ts";

/** A failure that another try may mend, in words that are safe to store. */
class TransientError extends Error {}

/**
 * A `catch` handler that lets a refusal through, and replaces any other error by a transient one that says `cause`.
 */
export function rethrowAsTransient(cause: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof RefusalError ? error : new TransientError(cause);
  };
}

/** No other error's message is kept, because it may quote a request or a key. */
export function outcomeOfError(error: unknown): Outcome {
  if (error instanceof RefusalError) return { kind: "permanent", cause: error.message };
  return {
    kind: "transient",
    cause: error instanceof TransientError ? error.message : "the action failed unexpectedly",
  };
}

export async function withTimeout(
  ms: number,
  signal: AbortSignal,
  work: (limit: AbortSignal) => Promise<ActionResult>,
): Promise<ActionResult> {
  const limit = new AbortController();
  const timer = setTimeout(() => limit.abort(), ms);
  const forget = onAbort(signal, () => limit.abort());
  try {
    return await work(limit.signal);
  } catch (error) {
    throw limit.signal.aborted ? new TransientError(`no answer within ${ms} ms`) : error;
  } finally {
    clearTimeout(timer);
    forget();
  }
}

/** Stops waiting for work that may not heed `limit` itself. */
export function unlessAborted<T>(work: Promise<T>, limit: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const forget = onAbort(limit, () => reject(limit.reason));
    work.finally(forget).then(resolve, reject);
  });
}
