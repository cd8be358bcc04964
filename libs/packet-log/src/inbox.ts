import { fromBinary } from "@bufbuild/protobuf";
import { PieceJoiner, type StreamMessage } from "@weir/broker";
import { type Delivery, type InboxBatch, InboxBatchSchema } from "@weir/proto/weir/v1/packet_log";

export interface InboxRead {
  batch: InboxBatch;
  /** Its last piece. Acknowledging that covers the whole batch. */
  message: StreamMessage;
}

export async function* readBatches(groups: AsyncIterable<StreamMessage[]>): AsyncGenerator<InboxRead> {
  const pieces = new PieceJoiner();
  for await (const group of groups) {
    for (const message of group) {
      const record = pieces.add(message);
      if (record) yield { batch: fromBinary(InboxBatchSchema, record.data), message };
    }
  }
}

/** A batch is stored whole, so it may still hold deliveries that were acknowledged or dropped since. */
export function isGone(
  { ordinal, lane }: Delivery,
  marks: { acked: bigint; dropped: readonly bigint[] },
): boolean {
  return ordinal <= marks.acked || ordinal <= (marks.dropped[lane] ?? 0n);
}
