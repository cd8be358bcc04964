import { WeirError } from "../../weir-error.ts";
import type { Directive } from "../control/directive.ts";

/** What one connection's directives have said so far. */
export class EngramHandshake {
  #awaited: "connector.ready" | "connector.capabilities" | undefined = "connector.ready";
  #everLinked = false;
  #linked = false;

  get complete(): boolean {
    return this.#awaited === undefined;
  }

  /** The step is connected: `connector.ready` alone comes before the hub has agreed. */
  get accepted(): boolean {
    return this.complete && this.#everLinked;
  }

  /** False from `handoff.draining` to `handoff.cutover`. */
  get maySend(): boolean {
    return this.complete && this.#linked;
  }

  take({ type, metadata }: Directive): void {
    if (type === this.#awaited) {
      const more = type === "connector.ready" && requiresCapabilities(metadata["startup.capabilities"]);
      this.#awaited = more ? "connector.capabilities" : undefined;
    } else if (type === "handoff.draining") {
      this.#linked = false;
    } else if (type === "handoff.cutover" || type === "handoff.ready") {
      this.#linked = true;
      this.#everLinked = true;
    }
  }
}

function requiresCapabilities(mode: string = ""): boolean {
  if (mode === "none" || mode === "required") return mode === "required";
  throw new WeirError(
    "failed_precondition",
    `The gateway's startup.capabilities is "${mode}"; it must be "none" or "required".`,
  );
}
