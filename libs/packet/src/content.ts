import type { JsonObject } from "@bufbuild/protobuf";
import { readEnvelope } from "./envelope.ts";
import type { Packet } from "./packet.ts";

export interface PacketContent {
  payload?: JsonObject;
  inputs?: JsonObject;
}

/** The packet's JSON: from the Struct fields, else from an envelope frame that was sent without them. */
export function contentOf(packet: Packet): PacketContent {
  const envelope = packet.payload ? undefined : readEnvelope(packet);
  return { payload: packet.payload ?? envelope?.payload, inputs: packet.inputs ?? envelope?.inputs };
}
