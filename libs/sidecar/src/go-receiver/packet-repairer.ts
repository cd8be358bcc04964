import { create } from "@bufbuild/protobuf";
import {
  ChunkAssembler,
  isChunk,
  MAX_METADATA_PAIRS,
  metadataKeys,
  type PacketStamp,
  splitPacket,
  writeStamp,
} from "@weir/packet";
import { type DataResponse, DataResponseSchema } from "@weir/proto/transport/v1/connector";
import { type Repair, repairPacket } from "./repair-packet.ts";

/**
 * Turns the packets of one connection into ones that the Go SDK takes. It holds the chunks of unfinished messages,
 * since only a whole one can be judged. They have no receipt yet, so after a crash they come again.
 */
export class PacketRepairer {
  readonly #chunks = new ChunkAssembler();
  readonly #onRepair: (repair: Repair) => void;

  constructor(onRepair: (repair: Repair) => void) {
    this.#onRepair = onRepair;
  }

  /** What the engram gets for `packet`: nothing until the last chunk of a message, and then all of them. */
  take(packet: DataResponse, stamp: PacketStamp): DataResponse[] {
    const message = this.#chunks.add(packet, performance.now());
    if (!message) return [];
    for (const repair of repairPacket(message)) this.#onRepair(repair);
    // Thousands of packets can wait in the Go SDK's channel. By this the engram tells which an interrupt has overtaken.
    if (message.frame.case && Object.keys(message.metadata).length < MAX_METADATA_PAIRS)
      message.metadata[metadataKeys.stamp] = writeStamp(stamp);
    if (!isChunk(packet)) return [packet];
    return splitPacket(message, message.envelope?.streamId ?? "").map(
      ({ frame, metadata, payload, inputs, transports, envelope }) =>
        create(DataResponseSchema, { frame, metadata, payload, inputs, transports, envelope }),
    );
  }
}
