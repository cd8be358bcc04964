import { randomUUID } from "node:crypto";
import { type Broker, subjects, subscribe } from "@weir/broker";

/** A hub pings every 2 s. After this long without a ping, it is away or of a version that sends none. */
const PINGED_MS = 6_000;

/**
 * Answers the hubs' pings for all of this gateway's sessions at once, so that idle sessions need not each
 * sync to show that they live. Every session's id holds `gatewayId`, which is new at each start. So after a
 * crash nobody answers for the old sessions, and the hub ends them.
 */
export class HubPingResponder {
  readonly gatewayId: string = randomUUID();
  #pingedAt = Number.NEGATIVE_INFINITY;

  /** It answers for as long as the connection lasts, since sessions outlive the start of a shutdown. */
  constructor(broker: Broker) {
    subscribe(broker, subjects.sessionNudge(this.gatewayId), {
      onMessage: (ping) => {
        this.#pingedAt = performance.now();
        ping.respond();
      },
      onError: (error) => broker.log.warn({ cause: error.message }, "cannot answer the hubs' pings"),
    });
  }

  /** Whether a hub knows that this gateway lives, without a sync from each session. */
  get isPinged(): boolean {
    return performance.now() - this.#pingedAt < PINGED_MS;
  }
}
