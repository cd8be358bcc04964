import type { ChunkBudget } from "@weir/packet";
import type { IngressLogWriter } from "@weir/packet-log";
import type { Gateway } from "../../gateway.ts";
import type { PacketMetrics } from "../metrics.ts";
import type { HubPingResponder } from "./hub-ping-responder.ts";

/** What all the sessions of one gateway share, whichever protocol their clients speak. */
export interface SessionContext extends Gateway {
  hubPings: HubPingResponder;
  ingress: IngressLogWriter;
  packetMetrics: PacketMetrics;
  chunkBudget: ChunkBudget;
}
