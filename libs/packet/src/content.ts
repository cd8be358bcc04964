import type { JsonObject } from "@bufbuild/protobuf";
import {
  longIntegerIn,
  mayHoldLongInteger,
  stringifyExactly,
  withDigitsAsText,
} from "@weir/documents/long-integers";
import { type Envelope, hasEnvelopeFrame, readEnvelope } from "./envelope.ts";
import type { Packet } from "./packet.ts";
import { decodeText } from "./platform.ts";

export interface PacketContent {
  payload?: JsonObject;
  inputs?: JsonObject;
}

/** The packet's JSON: from the Struct fields, else from an envelope frame that was sent without them. */
export function contentOf(packet: Packet): PacketContent {
  const exact = envelopeWithLongInteger(packet);
  if (exact) {
    // Templates, joins and keys hold doubles, as a Struct does, so they get such an integer as a string.
    const { payload = packet.payload, inputs = packet.inputs } = exact;
    return { payload: payload && withDigitsAsText(payload), inputs: inputs && withDigitsAsText(inputs) };
  }
  const envelope = packet.payload ? undefined : readEnvelope(packet);
  return { payload: packet.payload ?? envelope?.payload, inputs: packet.inputs ?? envelope?.inputs };
}

/** The packet's payload as JSON text, in which every integer has the digits that its sender wrote. */
export function payloadJsonOf(packet: Packet): string {
  return stringifyExactly(envelopeWithLongInteger(packet)?.payload ?? contentOf(packet).payload ?? {});
}

/** The packet's envelope, if it holds an integer that a Struct would round. */
export function envelopeWithLongInteger(packet: Packet): Envelope | undefined {
  if (packet.frame.case !== "binary" || !hasEnvelopeFrame(packet)) return undefined;
  if (!mayHoldLongInteger(decodeText(packet.frame.value.payload))) return undefined;
  const envelope = readEnvelope(packet);
  return longIntegerIn(envelope) && envelope;
}
