import { create } from "@bufbuild/protobuf";
import { StreamEnvelopeSchema } from "@weir/proto/transport/v1/packet";
import { MAX_CHUNKS } from "../bounds.ts";
import { readEnvelope } from "../envelope.ts";
import type { Packet } from "../packet.ts";
import { randomId } from "../platform.ts";

/** Small enough for gRPC's usual 4 MiB receive limit, and for other calls on the connection to get a turn. */
const CHUNK_BYTES = 1024 * 1024;

/**
 * The chunks of a packet whose binary frame is over `maxChunkBytes`; any other packet, alone. Chunks
 * share the frame's memory, and are larger than asked for where 256 of them would not be enough.
 */
export function splitPacket(packet: Packet, streamId: string, maxChunkBytes: number = CHUNK_BYTES): Packet[] {
  const { frame } = packet;
  if (frame.case !== "binary" || frame.value.payload.length <= maxChunkBytes) return [packet];
  const totalBytes = frame.value.payload.length;
  const size = Math.max(maxChunkBytes, Math.ceil(totalBytes / MAX_CHUNKS));
  const { sequence, partition } = packet.envelope ?? {};
  const chunkCount = Math.ceil(totalBytes / size);
  const shared = { streamId, sequence, partition, chunkId: randomId(), chunkCount, totalBytes };
  const head = withoutTwins(packet);
  return Array.from({ length: chunkCount }, (_, chunkIndex): Packet => {
    const payload = frame.value.payload.subarray(chunkIndex * size, (chunkIndex + 1) * size);
    return {
      ...head,
      frame: { case: "binary", value: { ...frame.value, payload } },
      envelope: create(StreamEnvelopeSchema, { ...shared, chunkIndex, chunkBytes: payload.length }),
    };
  });
}

/** Leaves out the Struct fields that an envelope frame overrides anyway, which every chunk would repeat. */
export function withoutTwins(packet: Packet): Packet {
  const envelope = readEnvelope(packet);
  return {
    ...packet,
    payload: envelope?.payload ? undefined : packet.payload,
    inputs: envelope?.inputs ? undefined : packet.inputs,
  };
}
