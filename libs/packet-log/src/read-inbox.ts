import { PieceJoiner, type StoredMessage } from "@weir/broker";
import type { Delivery, InboxCut } from "@weir/proto/weir/v1/packet_log";
import { type DecodedBatch, decodeInboxBatch } from "./decode.ts";

export interface InboxRead<Message> {
  batch: DecodedBatch;
  /** Its last piece. Acknowledging that covers the whole batch. */
  message: Message;
}

/** The batches in an inbox's messages. One that cannot be read goes to `onUnreadable`, and is passed over. */
export async function* readBatches<Message extends StoredMessage>(
  groups: AsyncIterable<Message[]>,
  onUnreadable: (message: Message, error: unknown) => void,
): AsyncGenerator<InboxRead<Message>> {
  const pieces = new PieceJoiner();
  for await (const group of groups) {
    for (const message of group) {
      const record = pieces.add(message);
      let batch: DecodedBatch | undefined;
      try {
        batch = record && decodeInboxBatch(record.data);
      } catch (error) {
        onUnreadable(message, error);
      }
      if (batch) yield { batch, message };
    }
  }
}

/** Whether an interrupt has discarded a delivery. */
export function isCut(
  { ordinal, sender }: Pick<Delivery, "ordinal" | "sender">,
  cuts: readonly InboxCut[],
): boolean {
  return sender !== "" && cuts.some((cut) => ordinal <= cut.ordinal && (cut.sender || sender) === sender);
}

/** A batch is stored whole, so it may still hold deliveries that were acknowledged or dropped since. */
export function isGone(
  { ordinal, lane }: Delivery,
  marks: { acked: bigint; dropped: readonly bigint[] },
): boolean {
  return ordinal <= marks.acked || ordinal <= (marks.dropped[lane] ?? 0n);
}
