import { onAbort } from "@weir/tasks";
import { WeirError } from "../../weir-error.ts";

/** Whether a turn may still have effects, and the signal that tells its code when it may not. */
export class TurnGuard {
  readonly #lost: AbortSignal;
  #phase: "running" | "ended" | { timedOut: WeirError } = "running";
  #controller: AbortController | undefined;
  #forget: (() => void) | undefined;

  /** `lost` aborts when the worker's turns have gone to others. */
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

  /** It lets a turn that timed out carry on unheard: that code is not at fault, and a throw could end the process. */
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
