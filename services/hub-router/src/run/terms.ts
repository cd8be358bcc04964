import { create } from "@bufbuild/protobuf";
import { type DeliveryTerms, DeliveryTermsSchema } from "@weir/proto/weir/v1/session";
import type { Settings } from "@weir/story";

const MAX_UINT32 = 2 ** 32 - 1;

/** The part of a step's settings that its gateway applies. */
export function termsOf({ delivery, flowControl, backpressure }: Settings): DeliveryTerms {
  const { mode, initialCredits, ackEvery } = flowControl;
  const amounts = {
    windowMessages: mode === "none" ? 0 : initialCredits.messages,
    windowBytes: mode === "credits" ? initialCredits.bytes : 0,
    ackMessages: ackEvery.messages,
    ackBytes: ackEvery.bytes ?? 0,
    ackDelayMs: ackEvery.maxDelayMs,
    bufferMessages: backpressure.buffer.maxMessages,
    bufferBytes: backpressure.buffer.maxBytes,
  };
  return create(DeliveryTermsSchema, {
    sequenced: delivery.ordering !== "none",
    perPartition: delivery.ordering === "per_partition",
    atLeastOnce: delivery.semantics === "at_least_once",
    ...Object.fromEntries(
      Object.entries(amounts).map(([name, amount]) => [name, Math.min(Math.ceil(amount), MAX_UINT32)]),
    ),
  });
}
