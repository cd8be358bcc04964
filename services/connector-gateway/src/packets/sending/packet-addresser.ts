import { createHash } from "node:crypto";
import { create, fromBinary } from "@bufbuild/protobuf";
import { encodePacket, headerNames, MAX_METADATA_PAIRS } from "@weir/packet";
import { type DataResponse, DataResponseSchema } from "@weir/proto/transport/v1/connector";
import { StreamEnvelopeSchema } from "@weir/proto/transport/v1/packet";
import type { Delivery } from "@weir/proto/weir/v1/packet_log";
import type { DeliveryTerms } from "@weir/proto/weir/v1/session";
import type { StepIdentity } from "../session/step-identity.ts";

const MAX_STREAM_ID = 128;

/** Adds to a stored packet the run and step that it is for, and an envelope with its stream id and sequence. */
export class PacketAddresser {
  /**
   * The address as encoded protobuf fields, which are appended to a plain packet so that it need not be
   * decoded.
   */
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
    // A Go receiver ends its session on too many metadata pairs, so a full packet gets no new keys.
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
