/** The longest delay `setTimeout` honours; above it, the timer fires at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** One listener on each signal serves all who wait for it. An EventTarget takes a search of its list to remove one. */
const waiting = new WeakMap<AbortSignal, Set<{ listener: () => void }>>();

/** Calls `listener` when `signal` aborts, or now if it has. Returns the function that unregisters it. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  if (signal.aborted) {
    listener();
    return () => undefined;
  }
  const entries = waiting.get(signal) ?? watch(signal);
  const entry = { listener };
  entries.add(entry);
  return () => void entries.delete(entry);
}

function watch(signal: AbortSignal): Set<{ listener: () => void }> {
  const entries = new Set<{ listener: () => void }>();
  const onAborted = (): void => {
    for (const { listener } of entries) listener();
    entries.clear();
  };
  waiting.set(signal, entries);
  signal.addEventListener("abort", onAborted, { once: true });
  return entries;
}

/** How many wait for `signal`, for tests of leaks. */
export function waitersOf(signal: AbortSignal): number {
  return waiting.get(signal)?.size ?? 0;
}

export function untilAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => onAbort(signal, resolve));
}

/** Waits `ms`, or until `signal` aborts. It never rejects: the caller checks the signal. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  for (let left = ms; left > 0 && !signal.aborted; left -= LONGEST_TIMER_MS) {
    await new Promise<void>((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        forget();
        resolve();
      };
      const timer = setTimeout(finish, Math.min(left, LONGEST_TIMER_MS));
      const forget = onAbort(signal, finish);
    });
  }
}

/** Runs `action` after each pause of `ms`, until `signal` aborts or the action throws. */
export async function every(ms: number, signal: AbortSignal, action: () => unknown): Promise<void> {
  await pause(ms, signal);
  while (!signal.aborted) {
    await action();
    await pause(ms, signal);
  }
}
