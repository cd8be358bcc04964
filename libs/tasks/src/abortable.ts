import { onAbort } from "./pause.ts";

/**
 * Reads `source` until it ends or `signal` aborts, for a source that takes no signal itself.
 * Racing each read against one long-lived promise would retain every item read.
 */
export async function* abortable<T>(
  source: AsyncIterable<T>,
  signal: AbortSignal,
): AsyncGenerator<T, void, undefined> {
  const iterator = source[Symbol.asyncIterator]();
  let interrupt: (() => void) | undefined;
  const forget = onAbort(signal, () => interrupt?.());
  try {
    while (!signal.aborted) {
      const next = await new Promise<IteratorResult<T> | undefined>((resolve, reject) => {
        interrupt = (): void => resolve(undefined);
        iterator.next().then(resolve, reject);
      });
      if (!next || next.done) return;
      yield next.value;
    }
  } finally {
    forget();
  }
}
