import type { StreamEnvelope } from "@weir/proto/transport/v1/packet";
import { atMostCharacters, inRange, MAX_CHUNKS, MAX_MESSAGE_BYTES, type Problem } from "../bounds.ts";
import type { Packet } from "../packet.ts";

/** The bounds of a packet's StreamEnvelope, and whether its chunk fields agree with its frame. */
export function streamEnvelopeProblem({ envelope, frame }: Packet): Problem {
  if (!envelope) return undefined;
  const { streamId, partition, chunkId, chunkIndex, chunkCount, chunkBytes, totalBytes } = envelope;
  const problem =
    atMostCharacters("stream_id", streamId, 128) ?? atMostCharacters("partition", partition, 128);
  if (problem) return problem;
  if (chunkCount > 0)
    return frame.case === "binary"
      ? chunkProblem(envelope, frame.value.payload.length)
      : "only a binary frame may be chunked";
  return chunkId || chunkIndex || chunkBytes || totalBytes
    ? "chunk_count is 0, so chunk_id, chunk_index, chunk_bytes and total_bytes must be unset"
    : undefined;
}

function chunkProblem(envelope: StreamEnvelope, size: number): Problem {
  const { streamId, chunkId, chunkIndex, chunkCount, chunkBytes, totalBytes } = envelope;
  if (!streamId || !chunkId) return "a chunk needs stream_id and chunk_id";
  if (chunkBytes !== 0 && chunkBytes !== size)
    return `chunk_bytes is ${chunkBytes}, and the chunk has ${size} bytes`;
  return (
    atMostCharacters("chunk_id", chunkId, 128) ??
    inRange("chunk_count", chunkCount, 1, MAX_CHUNKS) ??
    inRange("chunk_index", chunkIndex, 0, chunkCount - 1) ??
    (totalBytes === 0 ? undefined : inRange("total_bytes", totalBytes, size, MAX_MESSAGE_BYTES))
  );
}
