import { type ApiError, JetStreamApiCodes, JetStreamApiError } from "@nats-io/jetstream";
import type { Broker } from "./broker.ts";
import { subjects } from "./names.ts";

const DEFAULT_TIMEOUT_MS = 5_000;

interface Answer {
  error?: ApiError;
  /** Headers and data are in base64. */
  message?: { seq: number; hdrs?: string; data?: string };
}

export interface LastMessage {
  sequence: number;
  data: Uint8Array;
  /** As on the wire, since most callers never look. */
  headerText: string;
}

/** The newest message that matches `filter`. The leader answers, so it covers every acknowledged write. */
export async function lastMessage(
  broker: Broker,
  stream: string,
  filter: string,
): Promise<LastMessage | undefined> {
  const reply = await broker.requests.send(
    subjects.messageGet(stream),
    JSON.stringify({ last_by_subj: filter }),
    broker.js.getOptions().timeout ?? DEFAULT_TIMEOUT_MS,
  );
  const { error, message } = reply.json<Answer>();
  if (error && error.err_code !== JetStreamApiCodes.NoMessageFound) throw new JetStreamApiError(error);
  if (!message) return undefined;
  return {
    sequence: message.seq,
    // A copy, because a small Buffer is a view that keeps a whole pool alive.
    data: new Uint8Array(Buffer.from(message.data ?? "", "base64")),
    headerText: atob(message.hdrs ?? ""),
  };
}
