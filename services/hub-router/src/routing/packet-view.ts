import { fromBinary } from "@bufbuild/protobuf";
import {
  contentOf,
  encodePacket,
  envelopeFrame,
  metadataKeys,
  type Packet,
  type PacketContent,
  readEnvelope,
} from "@weir/packet";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import type { JsonObject } from "@weir/template";

const INTERRUPTIBLE = Buffer.from(metadataKeys.interruptible);

/** A stored packet. It is decoded only if routing has to look inside; otherwise its bytes are passed on. */
export class PacketView {
  readonly bytes: Uint8Array;
  #packet: Packet | undefined;
  #content: PacketContent | undefined;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  get packet(): Packet {
    this.#packet ??= fromBinary(DataRequestSchema, this.bytes);
    return this.#packet;
  }

  get content(): PacketContent {
    this.#content ??= contentOf(this.packet);
    return this.#content;
  }

  /** Nearly every packet is, and a search of its bytes shows that without decoding it. */
  get interruptible(): boolean {
    const { buffer, byteOffset, length } = this.bytes;
    if (!Buffer.from(buffer, byteOffset, length).includes(INTERRUPTIBLE)) return true;
    return this.packet.metadata[metadataKeys.interruptible] !== "false";
  }

  /** The packet with other inputs. */
  withInputs(inputs: JsonObject): Uint8Array {
    // A receiver prefers the inputs inside an envelope frame, so the sender's must not stay there.
    const envelope = readEnvelope(this.packet);
    const frame = envelope?.inputs ? envelopeFrame({ ...envelope, inputs: undefined }) : this.packet.frame;
    return encodePacket({ ...this.packet, frame, payload: this.content.payload, inputs });
  }
}
