import { create, type JsonObject, type MessageInitShape } from "@bufbuild/protobuf";
import { longIntegerIn, parseExactly, withDigitsAsText } from "@weir/documents/long-integers";
import {
  copyBytes,
  encodePacket,
  envelopeFrame,
  MAX_FRAME_BYTES,
  MAX_MESSAGE_BYTES,
  MAX_METADATA_PAIRS,
  metadataKeys,
  nestingProblem,
  packetProblem,
  packetSizeProblem,
  splitPacket,
  structuredErrorProblem,
} from "@weir/packet";
import { type DataRequest, DataRequestSchema } from "@weir/proto/transport/v1/connector";
import { copyMetadata, jsonTextOf } from "../../json-text.ts";
import { WeirError } from "../../weir-error.ts";
import type { Message } from "./message.ts";
import { schemaProblem } from "./structured-error.ts";

type FrameInit = MessageInitShape<typeof DataRequestSchema>["frame"];

/** A copy of a payload or of inputs, with the length of its JSON text. */
interface Json {
  value?: JsonObject;
  length: number;
}

interface Body {
  kind?: string;
  json: Json;
}

/**
 * A payload and inputs with less JSON text than this cannot exceed the gateway's limits on values or text, so
 * that check is skipped.
 */
const SMALL_JSON = 256 * 1024;

/** The packets of a message: one, or its chunks. They share nothing with `message`, which the caller may reuse. */
export function encodeMessage(message: Message, streamId: string, traceparent?: string): DataRequest[] {
  const { messageId, partition } = message;
  const { kind, json } = message.error ? errorBodyOf(message) : bodyOf(message);
  const timestampMs = message.timestampMs === undefined ? undefined : Number(millis(message.timestampMs));
  const payload = json.value;
  const { value: inputs, length } = jsonObject("inputs", message.inputs, !hasFrame(message));
  const oversized = Math.max(json.length, length) > SMALL_JSON && packetSizeProblem({ payload, inputs });
  if (oversized) throw refuse(oversized);
  const metadata = copyMetadata(message.metadata);
  if (kind) metadata[metadataKeys.kind] = kind;
  if (messageId) metadata[metadataKeys.messageId] = messageId;
  if (timestampMs !== undefined) metadata[metadataKeys.timestampMs] = String(timestampMs);
  if (message.interruptible === false) metadata[metadataKeys.interruptible] = "false";
  // The trace header is left out if it would take the metadata over its limit, and so get the message
  // refused.
  if (traceparent && Object.keys(metadata).length < MAX_METADATA_PAIRS) metadata.traceparent = traceparent;
  for (const [key, value] of Object.entries(metadata)) {
    if (typeof value !== "string") throw refuse(`metadata "${key}" must be a string`);
  }

  const request = create(DataRequestSchema, {
    frame: frameOf(message),
    metadata,
    payload,
    inputs,
    transports: message.transports?.map((each) => ({ ...each })),
    envelope: partition ? { partition } : undefined,
  });
  if (message.binary) return chunksOf(request, streamId).map((chunk) => check(chunk));
  check(request);
  if (request.frame.case) return [request];
  const { transports } = message;
  request.frame = envelopeFrame({
    kind,
    messageId,
    timestampMs,
    metadata: message.metadata,
    // The Go SDK refuses an error whose envelope holds a payload, so that travels in the Struct alone.
    payload: kind === "error" ? undefined : payload,
    inputs,
    transports,
  });
  return [check(request)];
}

function bodyOf(message: Message): Body {
  const { kind } = message;
  const json = jsonObject("payload", message.payload, !hasFrame(message) && kind !== "error");
  if (kind !== "error") return { kind, json };
  const problem = hasFrame(message)
    ? "an error cannot have audio, video or binary"
    : structuredErrorProblem(json.value);
  if (problem) throw refuse(problem);
  return { kind, json };
}

/**
 * The body of a message that has `error`. A received error has the same object as `error` and as `payload`,
 * so that combination is allowed, and a handler can forward the message unchanged.
 */
function errorBodyOf(message: Message): Body {
  const { error, kind = "error", payload = error } = message;
  if (kind !== "error" || payload !== error)
    throw refuse("error takes the place of kind and payload; put more data in error.details");
  const fields = { ...error, version: error?.version ?? "v1" };
  const problem = schemaProblem(fields);
  if (problem) throw refuse(problem);
  return bodyOf({ ...message, kind, payload: fields });
}

function hasFrame({ audio, video, binary }: Message): boolean {
  return Boolean(audio || video || binary);
}

function chunksOf(request: DataRequest, streamId: string): DataRequest[] {
  return splitPacket(request, streamId).map((chunk) => create(DataRequestSchema, chunk));
}

function frameOf({ audio, video, binary }: Message): FrameInit {
  if ([audio, video, binary].filter(Boolean).length > 1)
    throw refuse("a message has at most one of audio, video and binary");
  if (audio) {
    return {
      case: "audio",
      value: { ...audio, pcm: copy("audio.pcm", audio.pcm), timestampMs: millis(audio.timestampMs) },
    };
  }
  if (video) {
    const payload = copy("video.payload", video.payload);
    return { case: "video", value: { ...video, payload, timestampMs: millis(video.timestampMs) } };
  }
  if (!binary) return undefined;
  const { mimeType = "application/octet-stream" } = binary;
  if (binary.payload?.length > MAX_MESSAGE_BYTES)
    throw refuse(`binary.payload has ${binary.payload.length} bytes; the most is ${MAX_MESSAGE_BYTES}`);
  const payload = copy("binary.payload", binary.payload);
  return { case: "binary", value: { mimeType, payload, timestampMs: millis(binary.timestampMs) } };
}

/**
 * Copies the caller's bytes. The packet is kept until it is acknowledged, and by then a caller that captures
 * audio may have refilled its buffer.
 */
function copy(field: string, bytes: Uint8Array): Uint8Array {
  if (bytes instanceof Uint8Array) return copyBytes(bytes);
  throw refuse(`${field} must be a Uint8Array`);
}

function millis(value: number = 0): bigint {
  if (Number.isSafeInteger(Math.round(value)) && value >= 0) return BigInt(Math.round(value));
  throw refuse(`timestampMs is ${value}; it must be a number from 0 up`);
}

function jsonObject(field: string, value: unknown, inEnvelope: boolean): Json {
  if (value === undefined) return { length: 0 };
  const text = jsonTextOf(field, value);
  if (!text.startsWith("{")) throw refuse(`${field} must be a JSON object`);
  const exact = parseExactly<JsonObject>(text);
  // Only an envelope frame can hold a long integer. The Struct that travels beside another frame holds doubles.
  const payload = !inEnvelope && longIntegerIn(exact) ? withDigitsAsText(exact) : exact;
  const problem = nestingProblem(field, payload);
  if (problem) throw refuse(problem);
  // Encoded as a protobuf Struct, the value can be several times larger than its JSON text. A packet that is
  // too large must be refused here: the gateway would close the connection on it, and again at every resend.
  const bytes = text.length > MAX_FRAME_BYTES / 16 ? encodePacket({ payload }).length : 0;
  if (bytes <= MAX_FRAME_BYTES) return { value: payload, length: text.length };
  throw refuse(
    `${field} takes ${bytes} bytes on the wire; the most is ${MAX_FRAME_BYTES}. Send large data as binary`,
  );
}

function check(request: DataRequest): DataRequest {
  const problem = packetProblem(request);
  if (problem) throw refuse(problem);
  return request;
}

function refuse(problem: string): WeirError {
  return new WeirError("invalid_argument", `Cannot send this message: ${problem}.`);
}
