import { withDigitsAsText } from "@weir/documents/long-integers";
import {
  ERROR_KIND,
  encodedSize,
  envelopeFrame,
  hasEnvelopeFrame,
  isIdleKind,
  kindOf,
  kindProblem,
  MAX_FRAME_BYTES,
  metadataKeys,
  type Packet,
  readEnvelope,
  splitPacket,
  withoutTwins,
} from "@weir/packet";

/** A Go client's limit for one gRPC message, less the bytes that ProcessResponse wraps a packet in. */
const MAX_WIRE_BYTES = MAX_FRAME_BYTES - 8;
/** Framing adds the JSON twin of the Structs, at most six times their size, so a smaller packet always fits. */
const SURELY_FITS = 1024 * 1024;

/** The Go SDK drops a packet that has no frame, so one such as a hook gets its JSON as an envelope frame. */
export function framed(packet: Packet): Packet {
  if (packet.frame.case || kindOf(packet) === ERROR_KIND) return withSafeError(packet);
  const { payload, inputs, metadata } = packet;
  const kind = kindOf(packet);
  // Plain metadata "kind" is the sender's own text, which need not be a kind that a receiver accepts.
  const usable = kindProblem(kind) === undefined && !isIdleKind(kind);
  const messageId = metadata[metadataKeys.messageId];
  return { ...packet, frame: envelopeFrame({ kind: usable ? kind : undefined, messageId, payload, inputs }) };
}

/**
 * The Go SDK mirrors an envelope's payload into Binary, and then refuses an error that has Binary.
 * So an error's payload travels in the Struct field alone.
 */
export function withSafeError(packet: Packet): Packet {
  if (!mayBeError(packet)) return packet;
  const { payload = packet.payload, ...envelope } = readEnvelope(packet) ?? {};
  const kind = packet.metadata[metadataKeys.kind] || envelope.kind || kindOf(packet);
  if (kind !== ERROR_KIND) return packet;
  return {
    ...packet,
    payload: payload && withDigitsAsText(payload),
    frame: envelopeFrame({ ...envelope, kind: payload ? kind : undefined }),
  };
}

/** A cheap test that rules most packets out, so that few envelopes have to be parsed. */
function mayBeError(packet: Packet): boolean {
  if (packet.frame.case && !hasEnvelopeFrame(packet)) return false;
  if (kindOf(packet) === ERROR_KIND) return true;
  if (packet.frame.case !== "binary" || packet.metadata[metadataKeys.kind]) return false;
  const { buffer, byteOffset, byteLength } = packet.frame.value.payload;
  return Buffer.from(buffer, byteOffset, byteLength).includes(`"${ERROR_KIND}"`);
}

/**
 * The packets that carry a message: itself, or chunks if it is too large for a Go client to read at once.
 * None if it exceeds the limit that the receiver has declared.
 */
export function forWire(message: Packet, storedBytes: number, maxReceiveBytes: number): Packet[] {
  if (storedBytes <= SURELY_FITS) return [message];
  const limit = Math.min(MAX_WIRE_BYTES, maxReceiveBytes);
  if (storedBytes <= limit && encodedSize(message) <= limit) return [message];
  const { frame, envelope } = message;
  if (frame.case === "binary" && frame.value.payload.length > maxReceiveBytes) return [];
  const packets = splitPacket(withoutTwins(message), envelope?.streamId ?? "");
  return packets[0] && encodedSize(packets[0]) <= maxReceiveBytes ? packets : [];
}
