import { create, toBinary } from "@bufbuild/protobuf";
import { type DataRequest, DataRequestSchema } from "@weir/proto/transport/v1/connector";
import { metadataKeys } from "./names.ts";

/** The fields that DataRequest, DataResponse and DataPacket share. */
export type Packet = Omit<DataRequest, "$typeName" | "$unknown">;

export function isHeartbeat(packet: Packet): boolean {
  return packet.metadata[metadataKeys.heartbeat] === "true";
}

/** Whether it is one part of a larger message. */
export function isChunk({ envelope }: Packet): boolean {
  return envelope !== undefined && envelope.chunkCount > 0;
}

/** These kinds only show that their sender is alive, and may have no content. */
export function isIdleKind(kind: string | undefined): boolean {
  return kind === "heartbeat" || kind === "noop";
}

/** Engrams set the first key and the hub the second. */
export function kindOf({ metadata }: Packet): string | undefined {
  return metadata[metadataKeys.kind] ?? metadata.kind;
}

export function encodePacket(packet: Partial<Packet>): Uint8Array {
  const { frame, metadata, payload, inputs, transports, envelope } = packet;
  const request = create(DataRequestSchema, { frame, metadata, payload, inputs, transports, envelope });
  return toBinary(DataRequestSchema, request);
}

/** Its size on the wire, which is the same in every message that carries a packet. */
export function encodedSize(packet: Packet): number {
  return encodePacket(packet).length;
}
