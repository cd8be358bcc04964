import { createHash } from "node:crypto";
import { create, fromBinary } from "@bufbuild/protobuf";
import { headerNames, MAX_METADATA_PAIRS } from "@weir/packet";
import { type DataResponse, DataResponseSchema } from "@weir/proto/transport/v1/connector";
import { StreamEnvelopeSchema } from "@weir/proto/transport/v1/packet";
import type { Delivery } from "@weir/proto/weir/v1/packet_log";
import type { DeliveryTerms } from "@weir/proto/weir/v1/session";
import type { Identity } from "./identity.ts";

const MAX_STREAM_ID = 128;

/** Returns the function that addresses a stored packet to this step, and gives it its place in the stream. */
export function stamper({ run, step }: Identity, terms: DeliveryTerms): (delivery: Delivery) => DataResponse {
  const streamId = shorten(`${run.namespace}/${run.name}/${step}`);
  const routing = Object.entries({
    [headerNames.namespace]: run.namespace,
    [headerNames.run]: run.name,
    [headerNames.step]: step,
  });
  return (delivery) => {
    const packet = fromBinary(DataResponseSchema, delivery.packet);
    const { metadata } = packet;
    // One pair too many would end a Go receiver's session.
    const hasRoom = Object.keys(metadata).length + routing.length <= MAX_METADATA_PAIRS;
    for (const [key, value] of routing) if (hasRoom || key in metadata) metadata[key] = value;
    packet.envelope = create(StreamEnvelopeSchema, {
      streamId,
      sequence: terms.perPartition ? delivery.partitionSequence : terms.sequenced ? delivery.ordinal : 0n,
      partition: delivery.partition || packet.envelope?.partition,
    });
    return packet;
  };
}

function shorten(id: string): string {
  if (id.length <= MAX_STREAM_ID) return id;
  const digest = createHash("sha256").update(id).digest("hex").slice(0, 16);
  return `${id.slice(0, MAX_STREAM_ID - digest.length - 1)}~${digest}`;
}
