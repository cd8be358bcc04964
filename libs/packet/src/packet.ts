import type { JsonObject } from "@bufbuild/protobuf";
import type { DataRequest } from "@weir/proto/transport/v1/connector";
import { readEnvelope } from "./envelope.ts";
import { metadataKeys } from "./names.ts";

/** The fields that DataRequest, DataResponse and DataPacket share. */
export type Packet = Omit<DataRequest, "$typeName" | "$unknown">;

export interface PacketContent {
  payload?: JsonObject;
  inputs?: JsonObject;
}

export function isHeartbeat(packet: Packet): boolean {
  return packet.metadata[metadataKeys.heartbeat] === "true";
}

/** Engrams set the first key and the hub the second. */
export function kindOf({ metadata }: Packet): string | undefined {
  return metadata[metadataKeys.kind] ?? metadata.kind;
}

/** The packet's JSON: from the Struct fields, else from an envelope frame that was sent without them. */
export function contentOf(packet: Packet): PacketContent {
  const { payload, inputs } = packet.payload || packet.inputs ? packet : (readEnvelope(packet) ?? packet);
  return { payload, inputs };
}
