import { create } from "@bufbuild/protobuf";
import { type DeliveryTerms, DeliveryTermsSchema } from "@weir/proto/weir/v1/session";
import { isPacedByReading, type Settings } from "@weir/story";

const MAX_UINT32 = 2 ** 32 - 1;

/** The part of a step's settings that its gateway applies. */
export function deliveryTermsOf(settings: Settings): DeliveryTerms {
  const { delivery, flowControl, backpressure, lifecycle } = settings;
  const { mode, initialCredits, ackEvery } = flowControl;
  const atLeastOnce = delivery.semantics === "at_least_once";
  const windows = [mode !== "none" && initialCredits.messages, atLeastOnce && lifecycle.maxInFlight]
    .map(Number)
    .filter(Boolean);
  const amounts = {
    windowMessages: windows.length > 0 ? Math.min(...windows) : 0,
    windowBytes: mode === "credits" ? initialCredits.bytes : 0,
    ackMessages: ackEvery.messages,
    ackBytes: ackEvery.bytes ?? 0,
    ackDelayMs: ackEvery.maxDelayMs,
    bufferMessages: backpressure.buffer.maxMessages,
    bufferBytes: backpressure.buffer.maxBytes,
    creditMessages: mode === "credits" ? initialCredits.messages : 0,
    creditBytes: mode === "credits" ? initialCredits.bytes : 0,
  };
  return create(DeliveryTermsSchema, {
    sequenced: delivery.ordering !== "none",
    perPartition: delivery.ordering === "per_partition",
    atLeastOnce,
    pacedByReading: isPacedByReading(settings),
    ...Object.fromEntries(
      Object.entries(amounts).map(([name, amount]) => [name, Math.min(Math.ceil(amount), MAX_UINT32)]),
    ),
  });
}
