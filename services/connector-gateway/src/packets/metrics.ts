import { Counter, Gauge, type Registry } from "prom-client";

export interface PacketMetrics {
  activeStreams: Gauge;
  heartbeats: Counter<"storyrun" | "step">;
  dropped: Counter<"reason">;
  presumed: Counter;
}

export function packetMetrics(registry: Registry): PacketMetrics {
  const registers = [registry];
  return {
    activeStreams: new Gauge({
      name: "bobravoz_hub_active_streams",
      help: "Data and Process calls that the hub has accepted, on this gateway.",
      registers,
    }),
    heartbeats: new Counter({
      name: "bobravoz_hub_heartbeats_received_total",
      help: "Heartbeats from a connected step, on any of its calls.",
      labelNames: ["storyrun", "step"],
      registers,
    }),
    presumed: new Counter({
      name: "weir_gateway_receipts_presumed_total",
      help: "Packets taken as finished without a receipt, because the stream was waiting behind them.",
      registers,
    }),
    dropped: new Counter({
      name: "weir_gateway_messages_dropped_total",
      help: "Messages that the gateway gave up, by reason: chunks_expired, too_large_for_receiver or unreadable.",
      labelNames: ["reason"],
      registers,
    }),
  };
}
