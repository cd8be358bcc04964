import type { ChunkBudget } from "@weir/packet";
import type { IngressLogWriter } from "@weir/packet-log";
import type { Gateway } from "../gateway.ts";
import { Pairs } from "./control/data-control-pair.ts";
import { type PacketMetrics, packetMetrics } from "./metrics.ts";
import { Presence } from "./session/hub-ping-responder.ts";

/** What all the packet calls of one gateway share. */
export interface PacketContext extends Gateway {
  pairs: Pairs;
  presence: Presence;
  ingress: IngressLogWriter;
  counts: PacketMetrics;
  chunkBudget: ChunkBudget;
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
    pairs: new Pairs(),
    presence: new Presence(gateway.broker),
    ingress,
    counts: packetMetrics(gateway.metrics),
    chunkBudget,
    heartbeatMs,
  };
}
