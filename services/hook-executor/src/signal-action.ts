import { createHash } from "node:crypto";
import { type Broker, checkSignal, type OutgoingSignal, republishSignal } from "@weir/broker";
import { type HookSignal, RefusalError } from "@weir/hooks/engine";

/** Publishes a hook's signal unless an earlier try did, which was at `since` or later. */
export async function publishHookSignal(
  broker: Broker,
  { id, stream, run, type, payload, traceparent }: HookSignal,
  since: Date,
  abort: AbortSignal,
): Promise<void> {
  const outgoing: OutgoingSignal = {
    // A hook id holds its run's name, which may make it too long for a signal.
    id: id.length <= 256 ? id : createHash("sha256").update(id).digest("hex"),
    stream,
    runId: run,
    type,
    payload: Buffer.from(payload),
    traceparent,
  };
  try {
    checkSignal(broker, outgoing);
  } catch {
    // The error quotes the names, which may have been filled from secrets.
    throw new RefusalError(
      "the signal's stream, run or type is empty or too long, or its payload is too large",
    );
  }
  await republishSignal(broker, outgoing, since, abort);
}
