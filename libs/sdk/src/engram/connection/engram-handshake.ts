import { WeirError } from "../../weir-error.ts";
import type { Directive } from "../control/directive.ts";

/**
 * Follows the directives of one connection, to tell when the engram may send. A reconnect starts over. The
 * handshake is complete after `connector.ready` and, if that announces it, `connector.capabilities`.
 * Independently of that, the gateway's handoff to the hub is in one of three states:
 * - waiting: the hub has not yet accepted the step.
 * - linked: the hub has accepted it, so packets may be sent.
 * - draining: the gateway has lost the hub or is ending the session, so packets are held back.
 */
export class EngramHandshake {
  #awaited: "connector.ready" | "connector.capabilities" | undefined = "connector.ready";
  #handoff: "waiting" | "linked" | "draining" = "waiting";

  get complete(): boolean {
    return this.#awaited === undefined;
  }

  /**
   * Whether the hub has accepted the step on this connection. The gateway sends `connector.ready` before it
   * has.
   */
  get accepted(): boolean {
    return this.complete && this.#handoff !== "waiting";
  }

  /** False from `handoff.draining` to `handoff.cutover`. */
  get maySend(): boolean {
    return this.complete && this.#handoff === "linked";
  }

  take({ type, metadata }: Directive): void {
    if (type === this.#awaited) {
      const more = type === "connector.ready" && requiresCapabilities(metadata["startup.capabilities"]);
      this.#awaited = more ? "connector.capabilities" : undefined;
    } else if (type === "handoff.draining") {
      if (this.#handoff === "linked") this.#handoff = "draining";
    } else if (type === "handoff.cutover" || type === "handoff.ready") {
      this.#handoff = "linked";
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
