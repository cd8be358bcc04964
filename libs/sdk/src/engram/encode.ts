import { create, type JsonObject, type MessageInitShape } from "@bufbuild/protobuf";
import { envelopeFrame, metadataKeys, packetProblem } from "@weir/packet";
import { type DataRequest, DataRequestSchema } from "@weir/proto/transport/v1/connector";
import { messageOf } from "@weir/tasks";
import { WeirError } from "../weir-error.ts";
import type { Message } from "./message.ts";

type FrameInit = MessageInitShape<typeof DataRequestSchema>["frame"];

/** A message in its wire form. It shares nothing with `message`, which the caller may then reuse. */
export function encodeMessage(message: Message): DataRequest {
  const { kind, messageId, timestampMs, partition } = message;
  const payload = jsonObject("payload", message.payload);
  const inputs = jsonObject("inputs", message.inputs);
  const metadata = { ...message.metadata };
  if (kind) metadata[metadataKeys.kind] = kind;
  if (messageId) metadata[metadataKeys.messageId] = messageId;
  if (timestampMs !== undefined) metadata[metadataKeys.timestampMs] = String(millis(timestampMs));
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
  check(request);
  if (request.frame.case) return request;
  const { transports } = message;
  request.frame = envelopeFrame({
    kind,
    messageId,
    timestampMs,
    metadata: message.metadata,
    payload,
    inputs,
    transports,
  });
  return check(request);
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
  const payload = copy("binary.payload", binary.payload);
  return { case: "binary", value: { mimeType, payload, timestampMs: millis(binary.timestampMs) } };
}

/** A packet is kept until it is acknowledged, and a caller that captures audio refills one buffer. */
function copy(field: string, bytes: Uint8Array): Uint8Array {
  if (bytes instanceof Uint8Array) return Buffer.from(bytes);
  throw refuse(`${field} must be a Uint8Array`);
}

function millis(value: number = 0): bigint {
  if (Number.isSafeInteger(Math.round(value)) && value >= 0) return BigInt(Math.round(value));
  throw refuse(`timestampMs is ${value}; it must be a number from 0 up`);
}

function jsonObject(field: string, value: unknown): JsonObject | undefined {
  if (value === undefined) return undefined;
  let text: string | undefined;
  try {
    text = JSON.stringify(value);
  } catch (error) {
    throw refuse(`${field} cannot be written as JSON: ${messageOf(error)}`);
  }
  if (text?.startsWith("{")) return JSON.parse(text);
  throw refuse(`${field} must be a JSON object`);
}

function check(request: DataRequest): DataRequest {
  const problem = packetProblem(request);
  if (problem) throw refuse(problem);
  return request;
}

function refuse(problem: string): WeirError {
  return new WeirError("invalid_argument", `Cannot send this message: ${problem}.`);
}
