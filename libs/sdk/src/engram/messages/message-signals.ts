import type { PacketStamp } from "@weir/packet";
import { allowManyListeners } from "../../platform.ts";

const NO_STEP = "*";

/**
 * The `signal` of each received message. An interrupt discards all that a sender has sent so far or none of it, so one
 * sender's messages share a signal until it aborts, and a frame costs no AbortController.
 */
export class MessageSignals {
  readonly #bySender = new Map<string, { stamp: PacketStamp; controller: AbortController }>();
  #stopped = false;

  of(stamp: PacketStamp): AbortSignal {
    const known = this.#bySender.get(stamp.sender);
    if (known) return known.controller.signal;
    const controller = new AbortController();
    // Libraries add a listener for each request and leave it there, which is no leak on a signal that many messages share.
    allowManyListeners(controller.signal);
    if (this.#stopped) controller.abort();
    this.#bySender.set(stamp.sender, { stamp, controller });
    return controller.signal;
  }

  /** For work that begins now. It is that of a message from no step, which only an interrupt of this step overtakes. */
  ofNextInterrupt(latest: number): AbortSignal {
    return this.of({ number: latest, sender: NO_STEP });
  }

  abortWhere(isDiscarded: (stamp: PacketStamp) => boolean): void {
    for (const [sender, { stamp, controller }] of this.#bySender) {
      if (!isDiscarded(stamp)) continue;
      this.#bySender.delete(sender);
      controller.abort(new DOMException("The message was interrupted.", "AbortError"));
    }
  }

  /** The handler is stopped, or has failed. */
  stop(): void {
    this.#stopped = true;
    for (const { controller } of this.#bySender.values()) controller.abort();
  }
}
