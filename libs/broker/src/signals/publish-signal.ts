import { Code, ConnectError } from "@connectrpc/connect";
import type { Broker } from "../broker.ts";
import { append } from "../jetstream/append.ts";
import { subjects } from "../layout/names.ts";
import { MAX_METADATA_BYTES, type SignalHeading, writeHeading } from "./signal-headers.ts";

/** Keeps the longest subject, with every character escaped, inside the broker's 4 KiB protocol line. */
export const MAX_NAME_BYTES = 256;

export interface OutgoingSignal extends SignalHeading {
  /** Printable ASCII. A repeat with the same id is dropped. */
  id: string;
  stream: string;
  runId: string;
  type: string;
  /** JSON text. */
  payload: Uint8Array;
  /** With `redrive`: it is a start mark, which has no type. */
  firstStart?: boolean;
}

/** Throws INVALID_ARGUMENT for a signal that can never be published. */
export function checkSignal(
  broker: Broker,
  { stream, runId, type, payload, metadata, shownId }: Omit<OutgoingSignal, "id" | "issuedAt">,
): void {
  checkName("stream", stream);
  checkName("run id", runId);
  checkSignalType(type);
  if (shownId) checkSignalId(shownId);
  const metadataBytes = metadata ? Buffer.byteLength(JSON.stringify(metadata)) : 0;
  if (metadataBytes > MAX_METADATA_BYTES) {
    throw new ConnectError(
      `the metadata is ${metadataBytes} bytes as JSON, and the limit is ${MAX_METADATA_BYTES}`,
      Code.InvalidArgument,
    );
  }
  if (payload.length > broker.maxBodyBytes) {
    throw new ConnectError(
      `the payload is ${payload.length} bytes, and a signal holds at most ${broker.maxBodyBytes}`,
      Code.InvalidArgument,
    );
  }
}

export function checkSignalId(id: string): void {
  if (/^[!-~]{1,256}$/.test(id)) return;
  throw new ConnectError(
    "a signal's id must be 1 to 256 printable ASCII characters, without spaces",
    Code.InvalidArgument,
  );
}

export function checkSignalType(type: string): void {
  checkName("signal type", type);
  if (type.split(".").includes("")) {
    throw new ConnectError(`signal type "${type}" has an empty part between its dots`, Code.InvalidArgument);
  }
}

/** Throws INVALID_ARGUMENT unless `name` can be a stream, a run id or a signal type. */
export function checkName(what: string, name: string): void {
  // UTF-8 turns every lone surrogate into U+FFFD, so such names would collide.
  if (/[\p{Cs}\uFFFD]/u.test(name))
    throw new ConnectError(`the ${what} holds a lone surrogate or U+FFFD`, Code.InvalidArgument);
  const bytes = Buffer.byteLength(name);
  if (bytes === 0 || bytes > MAX_NAME_BYTES) {
    throw new ConnectError(
      `the ${what} is ${bytes} bytes long; it must be 1 to ${MAX_NAME_BYTES}`,
      Code.InvalidArgument,
    );
  }
}

/**
 * Publishes a signal as any NATS client would, and returns its sequence. It is safe to repeat at any later time with
 * the same `id` and `issuedAt`: a repeat that the broker no longer recognises is passed over by the log's readers.
 */
export async function publishSignal(broker: Broker, outgoing: OutgoingSignal): Promise<number> {
  // A redrive is not checked: it repeats a stored signal, which a plain NATS client may have published outside an emit's limits.
  if (!outgoing.redrive) checkSignal(broker, outgoing);
  const { id, stream, runId, type, payload, firstStart } = outgoing;
  const subject = firstStart ? subjects.startOfRun(stream, runId) : subjects.signal(stream, runId, type);
  return append(broker, subject, payload, { id, headers: writeHeading(outgoing) });
}
