import type { FlowControl } from "@weir/proto/transport/v1/control";
import type { DeliveryTerms } from "@weir/proto/weir/v1/session";

/**
 * The messages and bytes that a connector on Process is still willing to receive. Deliveries spend it, and
 * the connector's grants add to it. A measure that starts at 0 is not limited. Each call starts afresh.
 */
export class ProcessCredit {
  readonly #startBytes: number;
  #messages: number;
  #bytes: number;

  constructor({ creditMessages, creditBytes }: Pick<DeliveryTerms, "creditMessages" | "creditBytes">) {
    this.#messages = creditMessages || Number.POSITIVE_INFINITY;
    this.#bytes = creditBytes || Number.POSITIVE_INFINITY;
    this.#startBytes = this.#bytes;
  }

  get countsBytes(): boolean {
    return Number.isFinite(this.#startBytes);
  }

  /** A message larger than the starting credit goes once all of that is back, or it would wait for ever. */
  covers(bytes: number): boolean {
    return this.#messages >= 1 && this.#bytes >= Math.min(bytes, this.#startBytes);
  }

  spend(bytes: number): void {
    this.#messages--;
    this.#bytes -= bytes;
  }

  add({ creditsMessages, creditsBytes }: FlowControl): void {
    this.#messages += creditsMessages;
    this.#bytes += creditsBytes;
  }
}
