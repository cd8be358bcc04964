import { create } from "@bufbuild/protobuf";
import { type BinaryFrame, type StreamEnvelope, StreamEnvelopeSchema } from "@weir/proto/transport/v1/packet";
import { MAX_MESSAGE_BYTES, type Problem } from "../bounds.ts";
import { metadataKeys } from "../names.ts";
import { encodedSize, type Packet } from "../packet.ts";
import { copyBytes, joinBytes } from "../platform.ts";

/** A sender's SDK stamps these on each packet by itself, so they may differ between chunks. */
const PER_PACKET_KEYS = new Set(["traceparent", "tracestate", "baggage", metadataKeys.timestampMs]);

/** The chunks of one message that have come so far. All but its bytes is taken from the first to come. */
export class PartialMessage {
  readonly envelope: StreamEnvelope;
  /** The size of what it keeps besides the chunks' bytes. */
  readonly headBytes: number;
  bytes = 0;
  touched = 0;
  readonly #head: Packet;
  readonly #frame: BinaryFrame;
  readonly #parts = new Map<number, Uint8Array>();
  #totalBytes = 0;

  constructor(packet: Packet, envelope: StreamEnvelope, frame: BinaryFrame) {
    this.envelope = envelope;
    this.#head = { ...packet, frame: { case: undefined } };
    this.#frame = { ...frame, payload: new Uint8Array() };
    this.headBytes = encodedSize(this.#head);
  }

  get received(): number {
    return this.#parts.size;
  }

  has(index: number): boolean {
    return this.#parts.has(index);
  }

  /** Why a chunk cannot belong to this message. */
  conflict({ metadata }: Packet, envelope: StreamEnvelope, { mimeType, payload }: BinaryFrame): Problem {
    const { chunkCount, chunkIndex, totalBytes } = envelope;
    if (chunkCount !== this.envelope.chunkCount) return "its chunks differ in chunk_count";
    if (totalBytes && this.#totalBytes && totalBytes !== this.#totalBytes)
      return "its chunks differ in total_bytes";
    if (mimeType !== this.#frame.mimeType) return "its chunks differ in mime_type";
    const first = this.#head.metadata;
    const differing = Object.keys({ ...first, ...metadata }).find(
      (key) => first[key] !== metadata[key] && !PER_PACKET_KEYS.has(key),
    );
    if (differing !== undefined) return `its chunks differ in metadata "${differing}"`;
    if (this.has(chunkIndex)) return undefined;
    const total = totalBytes || this.#totalBytes;
    const bytes = this.bytes + payload.length;
    if (bytes > MAX_MESSAGE_BYTES) return `its chunks have more than ${MAX_MESSAGE_BYTES} bytes`;
    const isLast = this.received + 1 === chunkCount;
    return total > 0 && (isLast ? bytes !== total : bytes > total)
      ? `total_bytes is ${total}, and its chunks have ${bytes}`
      : undefined;
  }

  add({ chunkIndex, totalBytes }: StreamEnvelope, payload: Uint8Array): void {
    // A copy, because a view would keep the whole received message in memory, uncounted.
    this.#parts.set(chunkIndex, copyBytes(payload));
    this.bytes += payload.length;
    this.#totalBytes ||= totalBytes;
  }

  join(): Packet {
    const { streamId, sequence, partition } = this.envelope;
    const payload = joinBytes([...this.#parts].sort(([a], [b]) => a - b).map(([, part]) => part));
    return {
      ...this.#head,
      frame: { case: "binary", value: { ...this.#frame, payload } },
      envelope: create(StreamEnvelopeSchema, { streamId, sequence, partition }),
    };
  }
}
