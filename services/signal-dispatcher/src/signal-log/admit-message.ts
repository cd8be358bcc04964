import { type Broker, call, SignalLog, type StoredMessage, storeDeadLetter } from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import { traceIdOf } from "@weir/telemetry/spans";
import type { DispatcherMetrics } from "../metrics.ts";
import { type ParsedMessage, parseMessage } from "./parse-message.ts";

/**
 * Parses a message that the log's reader has just reached. If it is a late repeat, the checkpoint store is
 * asked to remove it. If no step can be given it, it is a dead letter by the time this returns.
 */
export async function admitMessage(
  broker: Broker,
  metrics: DispatcherMetrics,
  stored: StoredMessage,
  signal: AbortSignal,
): Promise<ParsedMessage> {
  const message = await new SignalLog(broker).checked(stored, signal);
  const parsed = parseMessage(message);
  metrics.messageRead();
  if (message.repeat) {
    await call(
      broker,
      CheckpointService.method.removeRepeat,
      { sequence: BigInt(message.sequence) },
      { signal },
    );
    metrics.repeatDropped();
  }
  if (parsed.deadLetter) {
    const { stream, runId, cause, errorMessage, traceparent } = parsed.deadLetter;
    await storeDeadLetter(broker, parsed.deadLetter);
    metrics.deadLettered(cause);
    broker.log.warn(
      { stream, run: runId, trace_id: traceIdOf(traceparent), cause: errorMessage },
      "dead-lettered a message",
    );
  }
  return parsed;
}
