import { create, type JsonObject } from "@bufbuild/protobuf";
import { scanJson } from "@weir/documents/json-scan";
import { parseExactly, stringifyExactly } from "@weir/documents/long-integers";
import { BinaryFrameSchema } from "@weir/proto/transport/v1/packet";
import { CONTAINER_WEIGHT, MAX_VALUES, type Problem, VALUES_LIMIT } from "./bounds.ts";
import { MAX_NESTING } from "./nesting.ts";
import type { Packet } from "./packet.ts";
import { decodeText, encodeText } from "./platform.ts";

export const ENVELOPE_MIME_TYPE = "application/vnd.bubu.packet+json";
/** Room for a payload and inputs of a frame's size each. Parsing takes up to four times as much memory. */
const MAX_ENVELOPE_BYTES = 24 * 2 ** 20;

/** A message without a frame of its own, as the JSON that travels in a binary frame. */
export interface Envelope {
  kind?: string;
  messageId?: string;
  timestampMs?: number;
  metadata?: Record<string, string>;
  payload?: JsonObject;
  inputs?: JsonObject;
  transports?: {
    name: string;
    kind?: string;
    mode?: string;
    typedConfig?: { transportRef?: string; modeReason?: string };
  }[];
}

export function envelopeFrame({
  kind = "data",
  metadata = {},
  transports = [],
  ...rest
}: Envelope): Packet["frame"] {
  const json = stringifyExactly({
    version: "v1",
    kind,
    ...rest,
    metadata: Object.keys(metadata).length > 0 ? metadata : undefined,
    transports: transports.length > 0 ? transports : undefined,
  });
  return {
    case: "binary",
    value: create(BinaryFrameSchema, { mimeType: ENVELOPE_MIME_TYPE, payload: encodeText(json) }),
  };
}

export function hasEnvelopeFrame({ frame }: Packet): boolean {
  return frame.case === "binary" && frame.value.mimeType.trim().toLowerCase() === ENVELOPE_MIME_TYPE;
}

/** Why the packet's envelope is too costly to parse. The exact nesting of its fields is checked afterwards. */
export function envelopeSizeProblem(packet: Packet): Problem {
  if (packet.frame.case !== "binary" || !hasEnvelopeFrame(packet)) return undefined;
  const json = packet.frame.value.payload;
  if (json.length > MAX_ENVELOPE_BYTES)
    return `the envelope is ${json.length} bytes; the most is ${MAX_ENVELOPE_BYTES}. Send large data as binary`;
  const flaw = scanJson(json, {
    depth: 3 * MAX_NESTING,
    values: MAX_VALUES,
    containerWeight: CONTAINER_WEIGHT,
  });
  if (flaw?.kind === "depth") return `the envelope nests more than ${MAX_NESTING} levels deep`;
  if (flaw?.kind !== "values") return undefined;
  return `the envelope holds ${VALUES_LIMIT}. Send large data as binary`;
}

/** The envelope in the packet's frame. Undefined if it has none, or one that is malformed. */
export function readEnvelope(packet: Packet): Envelope | undefined {
  if (packet.frame.case !== "binary" || !hasEnvelopeFrame(packet)) return undefined;
  try {
    const parsed: unknown = parseExactly(decodeText(packet.frame.value.payload));
    return isEnvelope(parsed) ? parsed : undefined;
  } catch {
    return undefined;
  }
}

function isEnvelope(value: unknown): value is Envelope {
  if (!isObject(value)) return false;
  const {
    version = "v1",
    kind = "",
    messageId = "",
    timestampMs = 0,
    metadata = {},
    payload = {},
    inputs = {},
    transports = [],
  } = value;
  return (
    (version === "v1" || version === "") &&
    typeof kind === "string" &&
    typeof messageId === "string" &&
    Number.isSafeInteger(timestampMs) &&
    isObject(metadata) &&
    Object.values(metadata).every((each) => typeof each === "string") &&
    isObject(payload) &&
    isObject(inputs) &&
    Array.isArray(transports) &&
    transports.every(isTransport)
  );
}

function isTransport(value: unknown): boolean {
  if (!isObject(value)) return false;
  const { name = "", kind = "", mode = "", typedConfig = {} } = value;
  if (!isObject(typedConfig)) return false;
  const { transportRef = "", modeReason = "" } = typedConfig;
  return [name, kind, mode, transportRef, modeReason].every((each) => typeof each === "string");
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
