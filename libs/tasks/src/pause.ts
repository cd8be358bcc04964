import { setMaxListeners } from "node:events";

/** The longest delay `setTimeout` honours; above it, the timer fires at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Calls `listener` when `signal` aborts, or now if it has. Returns the function that unregisters it. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  if (signal.aborted) {
    listener();
  } else {
    // One signal stops thousands of sessions, which Node would report as a leak.
    setMaxListeners(0, signal);
    signal.addEventListener("abort", listener, { once: true });
  }
  return () => signal.removeEventListener("abort", listener);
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
