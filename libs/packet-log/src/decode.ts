import { fromBinary } from "@bufbuild/protobuf";
import {
  type Delivery,
  InboxBatchSchema,
  type InboxCursor,
  IngressBatchSchema,
  type IngressEntry,
  Lane,
} from "@weir/proto/weir/v1/packet_log";

/** No writer counts this far, and counting on from a higher number could overflow a stored field. */
const MAX_NUMBER = 2n ** 62n;

export interface DecodedBatch {
  cursor: InboxCursor;
  deliveries: Delivery[];
}

/** Throws for bytes that no gateway can have written. */
export function decodeIngressBatch(data: Uint8Array): IngressEntry[] {
  const { entries } = fromBinary(IngressBatchSchema, data);
  for (const { run, firstNumber } of entries) {
    if (!run?.namespace || !run.name) throw new Error("an entry names no run");
    if (firstNumber > MAX_NUMBER) throw new Error(`an entry begins at number ${firstNumber}`);
  }
  return entries;
}

/** Throws for bytes that no hub can have written. */
export function decodeInboxBatch(data: Uint8Array): DecodedBatch {
  const { cursor, deliveries } = fromBinary(InboxBatchSchema, data);
  if (!cursor) throw new Error("the batch has no cursor");
  const { ordinal: last, acked, dropped, partitionBase, partitions, cuts } = cursor;
  const marks = [
    acked,
    partitionBase,
    ...dropped,
    ...partitions.map(({ sequence }) => sequence),
    ...cuts.map(({ ordinal }) => ordinal),
  ];
  if (last > MAX_NUMBER || marks.some((mark) => mark > last)) throw new Error("the cursor is out of range");
  let previous = 0n;
  for (const { ordinal, lane } of deliveries) {
    if (ordinal <= previous || ordinal > last) throw new Error(`delivery ${ordinal} is out of order`);
    if (!(lane in Lane)) throw new Error(`delivery ${ordinal} is in the unknown lane ${lane}`);
    previous = ordinal;
  }
  return { cursor, deliveries };
}
