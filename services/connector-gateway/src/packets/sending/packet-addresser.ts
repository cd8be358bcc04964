import { createHash } from "node:crypto";
import { create, fromBinary } from "@bufbuild/protobuf";
import { encodePacket, headerNames, MAX_METADATA_PAIRS } from "@weir/packet";
import { type DataResponse, DataResponseSchema } from "@weir/proto/transport/v1/connector";
import { StreamEnvelopeSchema } from "@weir/proto/transport/v1/packet";
import type { Delivery } from "@weir/proto/weir/v1/packet_log";
import type { DeliveryTerms } from "@weir/proto/weir/v1/session";
import type { StepIdentity } from "../session/step-identity.ts";

const MAX_STREAM_ID = 128;

/** Addresses stored packets to one step, and gives each its place in the stream. */
export class PacketAddresser {
  /** The same as encoded fields, to append to a plain packet. */
  readonly address: Uint8Array;
  readonly #terms: DeliveryTerms;
  readonly #streamId: string;
  readonly #routing: [string, string][];

  constructor({ run, step }: StepIdentity, terms: DeliveryTerms) {
    const metadata = {
      [headerNames.namespace]: run.namespace,
      [headerNames.run]: run.name,
      [headerNames.step]: step,
    };
    this.#terms = terms;
    this.#streamId = shorten(`${run.namespace}/${run.name}/${step}`);
    this.#routing = Object.entries(metadata);
    this.address = encodePacket({
      metadata,
      envelope: create(StreamEnvelopeSchema, { streamId: this.#streamId }),
    });
  }

  sequenceOf({ ordinal, partitionSequence }: Delivery): bigint {
    return this.#terms.perPartition ? partitionSequence : this.#terms.sequenced ? ordinal : 0n;
  }

  apply(delivery: Delivery): DataResponse {
    const packet = fromBinary(DataResponseSchema, delivery.packet);
    const { metadata } = packet;
    // One pair too many would end a Go receiver's session.
    const hasRoom = Object.keys(metadata).length + this.#routing.length <= MAX_METADATA_PAIRS;
    for (const [key, value] of this.#routing) if (hasRoom || key in metadata) metadata[key] = value;
    packet.envelope = create(StreamEnvelopeSchema, {
      streamId: this.#streamId,
      sequence: this.sequenceOf(delivery),
      partition: delivery.partition || packet.envelope?.partition,
    });
    return packet;
  }
}

function shorten(id: string): string {
  if (id.length <= MAX_STREAM_ID) return id;
  const digest = createHash("sha256").update(id).digest("hex").slice(0, 16);
  return `${id.slice(0, MAX_STREAM_ID - digest.length - 1)}~${digest}`;
}
