import { type ApiError, JetStreamApiCodes, JetStreamApiError } from "@nats-io/jetstream";
import type { Broker } from "../broker.ts";
import { subjects } from "../layout/names.ts";
import { StoredHeaders } from "./stored-headers.ts";

const DEFAULT_TIMEOUT_MS = 5_000;

export interface StoredMessage {
  subject: string;
  data: Uint8Array;
  headers: StoredHeaders | undefined;
  /** Its place in the stream. */
  sequence: number;
  /** When the broker stored it, in Unix milliseconds. */
  time: number;
}

/** The first message of a filter from a sequence or a time on, in the broker's words. */
export type NextQuery = { next_by_subj: string } & ({ seq: number } | { start_time: string });

interface Answer {
  error?: ApiError;
  /** Headers and data are in base64. */
  message?: { subject: string; seq: number; time: string; hdrs?: string; data?: string };
}

/** Reads one message without a consumer. The stream's leader answers, so it covers every acknowledged write. */
export async function getMessage(
  broker: Broker,
  stream: string,
  query: NextQuery | { seq: number } | { last_by_subj: string },
): Promise<StoredMessage | undefined> {
  const reply = await broker.requests.send(
    subjects.messageGet(stream),
    JSON.stringify(query),
    broker.js.getOptions().timeout ?? DEFAULT_TIMEOUT_MS,
  );
  const { error, message } = reply.json<Answer>();
  if (error && error.err_code !== JetStreamApiCodes.NoMessageFound) throw new JetStreamApiError(error);
  if (!message) return undefined;
  return {
    subject: message.subject,
    // A copy, because a small Buffer is a view that keeps a whole pool alive.
    data: new Uint8Array(Buffer.from(message.data ?? "", "base64")),
    headers: message.hdrs ? new StoredHeaders(Buffer.from(message.hdrs, "base64")) : undefined,
    sequence: message.seq,
    time: Date.parse(message.time),
  };
}
