import { createHash } from "node:crypto";
import { create, fromBinary } from "@bufbuild/protobuf";
import { encodePacket, headerNames, MAX_METADATA_PAIRS, metadataKeys, writeStamp } from "@weir/packet";
import { type DataResponse, DataResponseSchema } from "@weir/proto/transport/v1/connector";
import { StreamEnvelopeSchema } from "@weir/proto/transport/v1/packet";
import type { Delivery } from "@weir/proto/weir/v1/packet_log";
import type { DeliveryTerms } from "@weir/proto/weir/v1/session";
import type { StepIdentity } from "../session/step-identity.ts";

const MAX_STREAM_ID = 128;

/**
 * Adds to a stored packet the run and step that it is for, an envelope with its stream id and sequence, and a stamp if
 * the client follows interrupts.
 */
export class PacketAddresser {
  readonly #terms: DeliveryTerms;
  readonly #streamId: string;
  readonly #routing: [string, string][];
  readonly #stamps: boolean;
  /** By sender. */
  readonly #encoded = new Map<string, Uint8Array>();
  #interrupt = 0;

  constructor({ run, step, followsInterrupts }: StepIdentity, terms: DeliveryTerms) {
    this.#terms = terms;
    this.#streamId = shorten(`${run.namespace}/${run.name}/${step}`);
    this.#routing = [
      [headerNames.namespace, run.namespace],
      [headerNames.run, run.name],
      [headerNames.step, step],
    ];
    this.#stamps = followsInterrupts;
  }

  /** The packets that follow have outlasted this interrupt. */
  setInterrupt(number: number): void {
    this.#interrupt = number;
    this.#encoded.clear();
  }

  /** The address as encoded protobuf fields, which are appended to a plain packet so that it need not be decoded. */
  addressOf({ sender }: Delivery): Uint8Array {
    const known = this.#encoded.get(sender);
    if (known) return known;
    const address = encodePacket({
      metadata: { ...Object.fromEntries(this.#routing), ...this.#stampFor(sender) },
      envelope: create(StreamEnvelopeSchema, { streamId: this.#streamId }),
    });
    this.#encoded.set(sender, address);
    return address;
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
    Object.assign(metadata, this.#stampFor(delivery.sender));
    packet.envelope = create(StreamEnvelopeSchema, {
      streamId: this.#streamId,
      sequence: this.sequenceOf(delivery),
      partition: delivery.partition || packet.envelope?.partition,
    });
    return packet;
  }

  #stampFor(sender: string): Record<string, string> {
    return this.#stamps ? { [metadataKeys.stamp]: writeStamp({ number: this.#interrupt, sender }) } : {};
  }
}

function shorten(id: string): string {
  if (id.length <= MAX_STREAM_ID) return id;
  const digest = createHash("sha256").update(id).digest("hex").slice(0, 16);
  return `${id.slice(0, MAX_STREAM_ID - digest.length - 1)}~${digest}`;
}
