import { onAbort } from "@weir/tasks";
import { WeirError } from "../../weir-error.ts";

/**
 * Tracks whether one try of a turn may still have effects, and holds the `abortSignal` that its code sees.
 * That signal also aborts if the worker's connection is lost, since the turn will then run again. Its states
 * are:
 * - running: calls on the context are recorded.
 * - ended: the step's code has returned or thrown, so a later call on the context throws.
 * - timed out: the try has failed. Its code may still be running, and its calls are accepted but never
 *   committed.
 */
export class TurnGuard {
  readonly #lost: AbortSignal;
  #phase: "running" | "ended" | { timedOut: WeirError } = "running";
  #controller: AbortController | undefined;
  #forget: (() => void) | undefined;

  /** `lost` aborts when the worker's call has ended, so that no report of this turn can reach the gateway. */
  constructor(lost: AbortSignal) {
    this.#lost = lost;
  }

  /** Made on first use, since most turns never look at it. */
  get signal(): AbortSignal {
    if (this.#controller) return this.#controller.signal;
    const controller = new AbortController();
    this.#controller = controller;
    if (typeof this.#phase === "object") controller.abort(this.#phase.timedOut);
    if (this.#phase === "running") {
      this.#forget = onAbort(this.#lost, () =>
        controller.abort(
          new WeirError("aborted", "The worker's call has ended, so this turn will run again."),
        ),
      );
    }
    return controller.signal;
  }

  /**
   * Throws if the turn has ended. It does not throw for a turn that timed out: that code is still running
   * through no fault of its own, and an error that nothing catches could end the process.
   */
  check(): void {
    if (this.#phase !== "ended") return;
    throw new WeirError(
      "failed_precondition",
      "This turn has ended, so it can have no more effects. Await all of a step's work before `run` returns.",
    );
  }

  /** Keeps `run` from being called for a turn that timed out in its schema or in `onSignal`. */
  checkInTime(): void {
    if (typeof this.#phase === "object") throw this.#phase.timedOut;
  }

  timeOut(error: WeirError): void {
    this.#phase = { timedOut: error };
    this.#controller?.abort(error);
  }

  end(): void {
    if (this.#phase === "running") this.#phase = "ended";
    this.#forget?.();
  }
}
