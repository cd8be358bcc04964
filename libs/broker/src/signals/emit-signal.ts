import type { Broker } from "../broker.ts";
import { type Appended, appendOnce } from "../jetstream/append.ts";
import { getMessage } from "../jetstream/stored-message.ts";
import { streams, subjects } from "../layout/names.ts";
import { checkSignal, type OutgoingSignal } from "./publish-signal.ts";
import { writeHeading } from "./signal-headers.ts";

/** Tells the tries of one call from another call that uses the same signal id. */
const REQUEST_ID = "Weir-Request-Id";

/**
 * Publishes a client's signal, and says whether it was dropped for its id. A repeat is no duplicate if the stored
 * signal has its `requestId`, because an earlier try of the same call then got through.
 */
export async function emitSignal(
  broker: Broker,
  outgoing: OutgoingSignal,
  requestId: string,
): Promise<Appended> {
  checkSignal(broker, outgoing);
  const { id, stream, runId, type, payload } = outgoing;
  const headers = writeHeading(outgoing);
  if (requestId) headers.set(REQUEST_ID, requestId);
  const appended = await appendOnce(broker, subjects.signal(stream, runId, type), payload, { id, headers });
  if (!appended.duplicate || !requestId) return appended;
  const stored = await getMessage(broker, streams.signals, { seq: appended.sequence });
  return { ...appended, duplicate: stored?.headers?.get(REQUEST_ID) !== requestId };
}
