import { randomUUID } from "node:crypto";
import { StreamService } from "@weir/proto/weir/v1/stream";
import { activeTraceparent } from "@weir/telemetry/spans";
import type { Connection } from "../../connection.ts";
import { copyMetadata } from "../../json-text.ts";
import { WeirError } from "../../weir-error.ts";
import { encodeJson } from "../json.ts";
import { millisecondsOf } from "../milliseconds.ts";
import { checkRunId } from "../run-id.ts";
import { streamRun } from "./run-handle.ts";
import type {
  CancelSignalOptions,
  EmitOptions,
  EmittedSignal,
  StartStreamOptions,
  StreamRun,
} from "./stream-run.ts";

export { JsonText } from "../../json-text.ts";

/** Ten years, which is the longest delay that the server accepts. */
const MAX_DELAY_MS = 3650 * 24 * 3_600_000;

export async function startStream(
  connection: Connection,
  stream: string,
  { runId, signals = [] }: StartStreamOptions,
): Promise<StreamRun> {
  checkRunId(runId);
  const request = {
    stream,
    runId,
    signals: signals.map(({ type, payload = {}, metadata }) => ({
      type,
      payloadJson: encodeJson("payload", payload),
      metadata: checkedMetadata(metadata),
      traceparent: activeTraceparent(),
    })),
  };
  const started = await connection.request((call) =>
    connection.client(StreamService).startStream(request, call),
  );
  return streamRun(connection, stream, started.runId);
}

export async function emit(
  connection: Connection,
  stream: string,
  type: string,
  payload: unknown,
  { runId, id, delay = 0, metadata }: EmitOptions,
): Promise<EmittedSignal> {
  checkRunId(runId);
  const delayMs = BigInt(millisecondsOf("The delay", delay, MAX_DELAY_MS));
  const signal = {
    stream,
    runId,
    type,
    payloadJson: encodeJson("payload", payload),
    delayMs,
    metadata: checkedMetadata(metadata),
    traceparent: activeTraceparent(),
  };
  // The request's id and time are made once, outside the retries. If a try got through and only its answer
  // was lost, the server so recognises the next one as a repeat.
  const issuedAt = connection.clock.now();
  const request =
    delayMs > 0
      ? { id: randomUUID(), issuedAt, signal: { ...signal, id } }
      : { id: id || randomUUID(), issuedAt, signal, retryNonce: id ? randomUUID() : undefined };
  const stored = await connection.request((call) => connection.client(StreamService).emit(request, call));
  // An id that was made here can only have met an earlier try of this call.
  return { id: stored.id, sequence: Number(stored.sequence), duplicate: Boolean(id) && stored.duplicate };
}

export async function cancelSignal(
  connection: Connection,
  stream: string,
  id: string,
  { runId }: CancelSignalOptions,
): Promise<void> {
  checkRunId(runId);
  const request = { cancel: { stream, runId, id }, id: randomUUID(), issuedAt: connection.clock.now() };
  await connection.request((call) => connection.client(StreamService).cancelSignal(request, call));
}

/** A number or a boolean is sent as its text. An object would become "[object Object]". */
function checkedMetadata(given: Record<string, string> | undefined): Record<string, string> {
  const metadata = copyMetadata(given);
  for (const [key, value] of Object.entries(metadata)) {
    if (typeof value === "object" && String(value).startsWith("[object "))
      throw new WeirError("invalid_argument", `The metadata "${key}" must be a string.`);
  }
  return metadata;
}
