import { createHash } from "node:crypto";
import { type Broker, checkSignal, type OutgoingSignal, publishSignal } from "@weir/broker";
import { type HookSignal, RefusalError } from "@weir/hooks/engine";
import type { HookSignalSource } from "./hook-signal-source.ts";

/** Publishes a hook's signal. It is safe to repeat, given a `since` that is no later than the first try. */
export async function publishHookSignal(
  broker: Broker,
  { id, stream, run, type, payload, traceparent }: HookSignal,
  since: Date,
  source: HookSignalSource,
): Promise<void> {
  const outgoing: OutgoingSignal = {
    // A hook id holds its run's name, which may make it too long for a signal.
    id: id.length <= 256 ? id : createHash("sha256").update(id).digest("hex"),
    issuedAt: since.getTime(),
    stream,
    runId: run,
    type,
    payload: Buffer.from(payload),
    traceparent,
    ...source,
  };
  try {
    checkSignal(broker, outgoing);
  } catch {
    // The error quotes the names, which may have been filled from secrets.
    throw new RefusalError(
      "the signal's stream, run or type is empty or too long, or its payload is too large",
    );
  }
  await publishSignal(broker, outgoing);
}
