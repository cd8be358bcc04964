import type { IngressLogWriter } from "@weir/packet-log";
import type { Gateway } from "../gateway.ts";
import { DataControlPairs } from "./control/data-control-pair.ts";
import { packetMetrics } from "./metrics.ts";
import { HubPingResponder } from "./session/hub-ping-responder.ts";
import type { SessionContext } from "./session/session-context.ts";

/** What all the packet calls of one gateway share: what their sessions need, and what the protocols add. */
export interface PacketContext extends SessionContext {
  pairs: DataControlPairs;
  heartbeatMs: number;
}

export function packetContext(
  gateway: Gateway,
  ingress: IngressLogWriter,
  heartbeatMs: number,
): PacketContext {
  // Room for four largest messages at once, with their headers.
  const chunkBudget = { bytes: 260 * 1024 * 1024, messages: 1_024 };
  return {
    ...gateway,
    pairs: new DataControlPairs(),
    hubPings: new HubPingResponder(gateway.broker),
    ingress,
    packetMetrics: packetMetrics(gateway.metrics),
    chunkBudget,
    heartbeatMs,
  };
}
