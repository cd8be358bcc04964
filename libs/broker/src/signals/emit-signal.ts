import type { Broker } from "../broker.ts";
import { type Appended, appendOnce } from "../jetstream/append.ts";
import { getMessage } from "../jetstream/stored-message.ts";
import { streams, subjects } from "../layout/names.ts";
import { checkSignal, type OutgoingSignal } from "./publish-signal.ts";
import { writeHeading } from "./signal-headers.ts";

/** Tells the tries of one call from another call that uses the same signal id. */
const RETRY_NONCE = "Weir-Retry-Nonce";

/**
 * Publishes a client's signal, and says whether it was dropped for its id. A repeat is no duplicate if the stored
 * signal has its `retryNonce`, because an earlier try of the same call then got through.
 */
export async function emitSignal(
  broker: Broker,
  outgoing: OutgoingSignal,
  retryNonce: string,
): Promise<Appended> {
  checkSignal(broker, outgoing);
  const { id, stream, runId, type, payload } = outgoing;
  const headers = writeHeading(outgoing);
  if (retryNonce) headers.set(RETRY_NONCE, retryNonce);
  const appended = await appendOnce(broker, subjects.signal(stream, runId, type), payload, { id, headers });
  if (!appended.duplicate || !retryNonce) return appended;
  const stored = await getMessage(broker, streams.signals, { seq: appended.sequence });
  return { ...appended, duplicate: stored?.headers?.get(RETRY_NONCE) !== retryNonce };
}
