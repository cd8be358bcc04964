import { onAbort } from "@weir/tasks";
import { WeirError } from "../weir-error.ts";

/** Settles as `work` does, or rejects with `canceled` when `signal` aborts first. It is for work that takes no signal. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const forget =
      signal && onAbort(signal, () => reject(new WeirError("canceled", "The step was stopped.")));
    void work.then(resolve, reject).then(forget);
  });
}
