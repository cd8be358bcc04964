import { onAbort } from "./pause.ts";

/**
 * A condition variable: one side changes state and notifies, the other waits until the state suits it.
 * Each wait removes its abort listener, so a long-lived signal retains nothing.
 */
export class Notifier {
  readonly #waiters = new Set<() => void>();

  notify(): void {
    for (const wake of this.#waiters) wake();
  }

  /** Waits until `condition` holds. False if `signal` aborted or `timeoutMs` passed first. */
  until(condition: () => boolean, signal: AbortSignal, timeoutMs?: number): Promise<boolean> {
    if (signal.aborted) return Promise.resolve(false);
    if (condition()) return Promise.resolve(true);
    return new Promise((resolve) => {
      const finish = (met: boolean): void => {
        this.#waiters.delete(check);
        clearTimeout(timer);
        forget();
        resolve(met);
      };
      const check = (): void => {
        if (condition()) finish(true);
      };
      const timer = timeoutMs === undefined ? undefined : setTimeout(finish, timeoutMs, false);
      const forget = onAbort(signal, () => finish(false));
      this.#waiters.add(check);
    });
  }
}
