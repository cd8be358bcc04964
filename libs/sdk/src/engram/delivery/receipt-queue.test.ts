import { expect, test } from "vitest";
import { ReceiptQueue } from "./receipt-queue.ts";

const admit = (receipts, sequence, partition = "") =>
  receipts.admit({ partition, sequence: BigInt(sequence) });

test("a receipt waits for earlier packets, and for the output made before it to be stored", () => {
  const receipts = new ReceiptQueue();
  const [first, second] = [admit(receipts, 1), admit(receipts, 2)];
  second.sentWhenDone = 0;
  expect(receipts.hasUnsent(0)).toBe(false);
  expect(receipts.blocker).toBe(first);
  first.sentWhenDone = 3;
  expect(receipts.blocker).toBeUndefined();
  expect(receipts.hasUnsent(2)).toBe(false);
  expect(receipts.takeAcks(3).ack).toBe(2n);
  expect(receipts.hasUnsent(3)).toBe(false);
});

test("a replay is dropped, and is acknowledged again only if it was finished", () => {
  const receipts = new ReceiptQueue();
  admit(receipts, 1).sentWhenDone = 0;
  admit(receipts, 2);
  receipts.takeAcks(0);
  expect(admit(receipts, 2)).toBeUndefined();
  expect(receipts.hasUnsent(0)).toBe(false);
  expect(admit(receipts, 1)).toBeUndefined();
  expect(receipts.takeAcks(0).ack).toBe(1n);
});

test("a sequence above 2^53 is acknowledged exactly", () => {
  const receipts = new ReceiptQueue();
  admit(receipts, 2n ** 53n + 3n).sentWhenDone = 0;
  expect(receipts.takeAcks(0).ack).toBe(2n ** 53n + 3n);
});

test("partitions are numbered apart, and acknowledged 256 to a message", () => {
  const receipts = new ReceiptQueue();
  for (let n = 0; n < 300; n++) admit(receipts, 1, `p${n}`).sentWhenDone = 0;
  expect(receipts.takeAcks(0).partitionAcks).toHaveLength(256);
  expect(receipts.takeAcks(0).partitionAcks).toHaveLength(44);
});

test("an old partition is forgotten only once it is finished", () => {
  const receipts = new ReceiptQueue();
  const all = Array.from({ length: 5_000 }, (_, n) => admit(receipts, 1, `p${n}`));
  expect(admit(receipts, 1, "p0")).toBeUndefined();
  for (const pending of all) pending.sentWhenDone = 0;
  receipts.takeAcks(0);
  admit(receipts, 1, "new");
  expect(admit(receipts, 1, "p0")).toBeDefined();
});
