import { type ApiError, JetStreamApiError, PubHeaders } from "@nats-io/jetstream";
import { type MsgHdrs, headers as newHeaders } from "@nats-io/transport-node";
import type { Broker } from "../broker.ts";

const DEFAULT_TIMEOUT_MS = 5_000;

export interface AppendOptions {
  headers?: MsgHdrs;
  /** The broker drops a repeat with the same id, inside its duplicate window. */
  id?: string;
  /** Writes only if this is the sequence of the subject's last message (0: none); see `isConflict`. */
  after?: number;
}

export interface Appended {
  sequence: number;
  /** Nothing was stored, and the sequence is that of the earlier message with this id. */
  duplicate: boolean;
}

/** Stores a message in the stream that has its subject, and returns its sequence. */
export async function append(
  broker: Broker,
  subject: string,
  data: Uint8Array,
  options?: AppendOptions,
): Promise<number> {
  return (await appendOnce(broker, subject, data, options)).sequence;
}

/** Like `append`, and also says whether the broker dropped the message for its id. */
export async function appendOnce(
  broker: Broker,
  subject: string,
  data: Uint8Array,
  { headers, id, after }: AppendOptions = {},
): Promise<Appended> {
  const head = after === undefined && !id ? headers : (headers ?? newHeaders());
  if (id) head?.set(PubHeaders.MsgIdHdr, id);
  if (after !== undefined) head?.set(PubHeaders.ExpectedLastSubjectSequenceHdr, String(after));
  try {
    if (!broker.timerQuota.guards(subject)) return await write(broker, subject, data, head);
    const isCancel = head?.has("Nats-Rollup") ?? false;
    return await broker.timerQuota.admit(data.length, isCancel, () => write(broker, subject, data, head));
  } catch (error) {
    broker.storeHealth.failed(subject, data.length, error);
    broker.droppedWrites.failed(subject, error);
    throw error;
  }
}

async function write(broker: Broker, subject: string, data: Uint8Array, head?: MsgHdrs): Promise<Appended> {
  const timeoutMs = broker.js.getOptions().timeout ?? DEFAULT_TIMEOUT_MS;
  const answer = broker.requests.send(subject, data, timeoutMs, head);
  broker.droppedWrites.sent(subject, answer);
  const { seq, duplicate, error } = (await answer).json<{
    seq: number;
    duplicate?: boolean;
    error?: ApiError;
  }>();
  if (error) throw new JetStreamApiError(error);
  if (!duplicate) broker.droppedWrites.stored(subject);
  return { sequence: seq, duplicate: duplicate ?? false };
}
