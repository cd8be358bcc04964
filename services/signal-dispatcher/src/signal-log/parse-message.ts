import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import {
  type LoggedMessage,
  MAX_STORED_ID_LENGTH,
  parseLogSubject,
  readMetadata,
  readNamespace,
  readRedrive,
  readSignalId,
  readSource,
  signalHeaders,
  validTraceparent,
  whyUnreadable,
} from "@weir/broker";
import { type DeadLetter, DeadLetterCause, DeadLetterSchema } from "@weir/proto/weir/v1/dispatch";
import { SignalSchema } from "@weir/proto/weir/v1/stream";
import type { LogEntry } from "@weir/turns";
import type { RunName } from "../shard-context.ts";

/** What a signal takes beyond its strings and payload: its sequences, its time and its trace. */
const SIGNAL_OVERHEAD_BYTES = 128;
const EMPTY_OBJECT = Buffer.from("{}");

export interface ParsedMessage {
  /** Undefined if the subject names no run. */
  run: RunName | undefined;
  entry: LogEntry;
  /** Set if no step can be given the message. */
  deadLetter?: DeadLetter;
}

/** What a message of the log means. Any NATS client may have published it. */
export function parseMessage({
  subject,
  data,
  headers,
  sequence,
  time,
  repeat,
}: LoggedMessage): ParsedMessage {
  const address = parseLogSubject(subject);
  const run = address.kind === "stray" ? undefined : { stream: address.stream, runId: address.runId };
  const blank = { run, entry: { sequence, bytes: SIGNAL_OVERHEAD_BYTES } };
  if (repeat) return blank;
  const redrive = readRedrive(headers);
  if (address.kind === "start") return { run, entry: { ...blank.entry, redrive } };

  // With its time, a sequence stays unique even if the log is ever made anew.
  const ownId = `${time}-${sequence}`;
  const id = readSignalId(headers) || ownId;
  const traceparent = validTraceparent(headers?.get(signalHeaders.traceparent));
  const type = address.kind === "signal" ? address.type : "";
  const refuse = (cause: DeadLetterCause, errorMessage: string): ParsedMessage => ({
    ...blank,
    deadLetter: create(DeadLetterSchema, {
      ...run,
      id: ownId,
      cause,
      errorMessage,
      time: timestampFromMs(time),
      sequence: BigInt(sequence),
      signalId: id.slice(0, MAX_STORED_ID_LENGTH),
      signalType: type,
      traceparent,
    }),
  });

  if (address.kind !== "signal") return refuse(DeadLetterCause.MALFORMED, describeMalformed(subject));
  const unreadable = whyUnreadable(id, data);
  if (unreadable) return refuse(unreadable.cause, unreadable.errorMessage);
  const payloadJson = data.length === 0 ? EMPTY_OBJECT : data;
  const { sourceRunId, sourceNamespace, sourceStep } = readSource(headers);
  const metadata = readMetadata(headers);
  const signal = create(SignalSchema, {
    id,
    type,
    payloadJson,
    publishedAt: timestampFromMs(time),
    sequence: BigInt(sequence),
    sourceRunId,
    sourceNamespace,
    sourceStep,
    traceparent,
    metadata,
  });
  const text = id + type + sourceRunId + sourceNamespace + sourceStep + JSON.stringify(metadata);
  const bytes = payloadJson.length + Buffer.byteLength(text) + SIGNAL_OVERHEAD_BYTES;
  return { run, entry: { sequence, bytes, signal, redrive, namespace: readNamespace(headers) } };
}

function describeMalformed(stored: string): string {
  const published = stored.replace(/^weir\.log\.\d+\./, "weir.signal.");
  return `the subject "${published}" is not weir.signal.<stream>.<run>.<type>, with names of at most 256 bytes and %XX only where it is needed`;
}
