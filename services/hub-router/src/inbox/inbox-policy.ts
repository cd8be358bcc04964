import type { Lane } from "@weir/proto/weir/v1/packet_log";
import type { Settings } from "@weir/story";
import { cappedLanes } from "../routing/lane.ts";
import type { PacketAmount, UnackedDeliveries } from "./unacked-deliveries.ts";

/** What an inbox does as it fills up. */
export interface InboxPolicy {
  limit: PacketAmount;
  lanes: ReadonlyMap<Lane, PacketAmount>;
  whenFull: "slow_producer" | "drop_newest" | "drop_oldest";
  maxAgeMs: number;
  /** Shares of the limit, from 0 to 1. Without them, producers are not told to pause. */
  thresholds?: { pause: number; resume: number };
  perPartition: boolean;
}

/** For the inboxes that the hub reads itself. A signal is never dropped, whatever the transport says. */
export const BUILT_IN_POLICY: InboxPolicy = {
  limit: { messages: 1_000, bytes: 10 * 1024 * 1024 },
  lanes: new Map(),
  whenFull: "slow_producer",
  maxAgeMs: Number.POSITIVE_INFINITY,
  perPartition: false,
};

export function policyOf(settings: Settings): InboxPolicy {
  const { backpressure, delivery, flowControl } = settings;
  const { maxMessages, maxBytes, maxAgeSeconds, dropPolicy } = backpressure.buffer;
  const ages = [maxAgeSeconds, delivery.replay.retentionSeconds].map(
    (seconds) => seconds || Number.POSITIVE_INFINITY,
  );
  const pause = flowControl.pauseThreshold.bufferPct / 100;
  return {
    limit: { messages: maxMessages, bytes: maxBytes },
    lanes: cappedLanes(settings),
    whenFull: dropPolicy ?? (delivery.semantics === "at_least_once" ? "slow_producer" : "drop_newest"),
    maxAgeMs: 1_000 * Math.min(...ages),
    thresholds:
      flowControl.mode !== "none" && pause > 0
        ? { pause, resume: flowControl.resumeThreshold.bufferPct / 100 }
        : undefined,
    perPartition: delivery.ordering === "per_partition",
  };
}

/** An empty buffer takes any one packet, or a packet above the byte limit could never pass. */
export function fits(used: PacketAmount, limit: PacketAmount, bytes: number): boolean {
  return used.messages === 0 || (used.messages < limit.messages && used.bytes + bytes <= limit.bytes);
}

/** The limit that keeps a packet out, if one does. */
export function exceededLimit(
  policy: InboxPolicy,
  unacked: UnackedDeliveries,
  lane: Lane,
  bytes: number,
): "lane_full" | "buffer_full" | undefined {
  const cap = policy.lanes.get(lane);
  if (cap && !fits(unacked.amountIn(lane), cap, bytes)) return "lane_full";
  return fits(unacked, policy.limit, bytes) ? undefined : "buffer_full";
}
