import { type Broker, type LoggedMessage, storeDeadLetter } from "@weir/broker";
import { traceIdOf } from "@weir/telemetry/spans";
import type { Metrics } from "./metrics.ts";
import { type Reading, readMessage } from "./read-message.ts";

/** Reads a new message of the log. One that no step can be given is a dead letter by the time this returns. */
export async function admit(broker: Broker, metrics: Metrics, message: LoggedMessage): Promise<Reading> {
  const reading = readMessage(message);
  metrics.messageRead();
  if (reading.deadLetter) {
    const { stream, runId, cause, errorMessage, traceparent } = reading.deadLetter;
    await storeDeadLetter(broker, reading.deadLetter);
    metrics.deadLettered(cause);
    broker.log.warn(
      { stream, run: runId, trace_id: traceIdOf(traceparent), cause: errorMessage },
      "dead-lettered a message",
    );
  }
  return reading;
}
