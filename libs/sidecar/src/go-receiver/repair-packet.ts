import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import {
  ENVELOPE_MIME_TYPE,
  ERROR_KIND,
  hasEnvelopeFrame,
  isIdleKind,
  MAX_METADATA_PAIRS,
  metadataKeys,
  type Packet,
  packetProblem,
  readEnvelope,
} from "@weir/packet";
import type { BinaryFrame } from "@weir/proto/transport/v1/packet";
import { plainEnvelopeText } from "./envelope-text.ts";
import { trimSpace } from "./go-space.ts";
import { baseTypeOf, parsableMimeType, UNKNOWN_TYPE } from "./mime-type.ts";

/** The Go SDK holds a frame's time in nanoseconds, in 64 bits. That ends in the year 2262. */
const MAX_TIMESTAMP_MS = 9_223_372_036_854;
/** With a field's name after it, the metadata key that holds what the sender had put there. */
const ORIGINAL = "weir-original-";

/** A value that the Go SDK would have refused, and the one that it gets. */
export interface Repair {
  field: "mime-type" | "codec" | "timestamp-ms" | "kind" | "metadata-key" | "number";
  from: string;
  to: string;
}

/**
 * Changes, in place, whatever Weir accepts in a whole message and the Go SDK refuses. That SDK ends its session at such
 * a packet, and would again at each redelivery. The original values go into the metadata, as far as it has room.
 */
export function repairPacket(packet: Packet): Repair[] {
  const repairs: Repair[] = [];
  const { frame, metadata } = packet;
  if (!frame.case) return repairs;
  if (frame.value.timestampMs > MAX_TIMESTAMP_MS) {
    repairs.push({ field: "timestamp-ms", from: String(frame.value.timestampMs), to: "0" });
    frame.value.timestampMs = 0n;
  }
  if (frame.case === "binary") {
    frame.value.mimeType = noted(
      "mime-type",
      frame.value.mimeType,
      mimeTypeFor(packet, frame.value),
      repairs,
    );
  } else if (frame.value.codec !== "") {
    frame.value.codec = noted("codec", frame.value.codec, trimSpace(frame.value.codec) || "unknown", repairs);
  }
  repairKeys(metadata, repairs);
  for (const json of [packet.payload, packet.inputs]) if (json) repairNumbers(json, repairs);
  if (frame.case === "binary" && hasEnvelopeFrame(packet)) repairEnvelope(packet, frame.value, repairs);
  else repairKind(packet, metadata[metadataKeys.kind], false, repairs);

  for (const { field, from } of repairs)
    if (Object.keys(metadata).length < MAX_METADATA_PAIRS) metadata[ORIGINAL + field] = from;
  return repairs;
}

function noted(field: Repair["field"], from: string, to: string, repairs: Repair[]): string {
  if (from !== to) repairs.push({ field, from, to });
  return to;
}

/** Go takes the envelope's type with parameters for an envelope too. Weir does not, and so has not checked that frame. */
function mimeTypeFor(packet: Packet, binary: BinaryFrame): string {
  if (hasEnvelopeFrame(packet)) return ENVELOPE_MIME_TYPE;
  if (baseTypeOf(binary.mimeType) !== ENVELOPE_MIME_TYPE) return parsableMimeType(binary.mimeType);
  const value = { ...binary, mimeType: ENVELOPE_MIME_TYPE };
  const problem = packetProblem({ ...packet, frame: { case: "binary", value } });
  return problem ? UNKNOWN_TYPE : ENVELOPE_MIME_TYPE;
}

function repairEnvelope(packet: Packet, binary: BinaryFrame, repairs: Repair[]): void {
  const envelope = readEnvelope(packet);
  if (!envelope) {
    binary.mimeType = noted("mime-type", binary.mimeType, UNKNOWN_TYPE, repairs);
    repairKind(packet, packet.metadata[metadataKeys.kind], false, repairs);
    return;
  }
  if (envelope.payload && (envelope.timestampMs ?? 0) > MAX_TIMESTAMP_MS) {
    repairs.push({ field: "timestamp-ms", from: String(envelope.timestampMs), to: "0" });
    envelope.timestampMs = undefined;
  }
  repairKeys(envelope.metadata ?? {}, repairs);
  const declared = packet.metadata[metadataKeys.kind];
  const kind = declared ?? envelope.kind;
  // Go mirrors an envelope's payload into Binary, which an error must not have.
  if (kind?.toLowerCase() === ERROR_KIND && envelope.payload) {
    packet.payload = envelope.payload;
    envelope.payload = undefined;
    repairNumbers(packet.payload, repairs);
  }
  const usable = repairKind(packet, kind, packet.payload !== undefined, repairs);
  if (declared === undefined) envelope.kind = usable;
  const { buffer, byteOffset, byteLength } = binary.payload;
  const text = Buffer.from(buffer, byteOffset, byteLength).toString();
  binary.payload = Buffer.from(plainEnvelopeText(text, envelope));
}

/** Go reserves its three kinds in any case, and Weir only in lower case. Returns the kind that the engram gets. */
function repairKind(
  { metadata }: Packet,
  kind: string | undefined,
  mayBeError: boolean,
  repairs: Repair[],
): string | undefined {
  const lower = kind?.toLowerCase();
  if (kind === undefined || !(isIdleKind(lower) || (lower === ERROR_KIND && !mayBeError))) return kind;
  if (metadataKeys.kind in metadata) metadata[metadataKeys.kind] = "data";
  return noted("kind", kind, "data", repairs);
}

function repairKeys(metadata: Record<string, string>, repairs: Repair[]): void {
  for (const [key, value] of Object.entries(metadata)) {
    const trimmed = noted("metadata-key", key, trimSpace(key), repairs);
    if (trimmed === key) continue;
    delete metadata[key];
    // The kind has been checked only under its exact key.
    if (trimmed !== "" && trimmed !== metadataKeys.kind) metadata[trimmed] ??= value;
  }
}

/** A Struct can hold NaN and the infinities, which Go then fails to write as JSON. */
function repairNumbers(json: JsonObject | JsonValue[], repairs: Repair[]): void {
  for (const [key, value] of Object.entries(json)) {
    if (typeof value === "object" && value !== null) repairNumbers(value, repairs);
    else if (typeof value === "number" && !Number.isFinite(value)) {
      Reflect.set(json, key, null);
      if (!repairs.some(({ field }) => field === "number")) noted("number", String(value), "null", repairs);
    }
  }
}
