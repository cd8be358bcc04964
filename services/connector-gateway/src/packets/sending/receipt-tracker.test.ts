import { create } from "@bufbuild/protobuf";
import { DeliveryTermsSchema } from "@weir/proto/weir/v1/session";
import { expect, test } from "vitest";
import { ReceiptTracker } from "./receipt-tracker.ts";

function sent(count, terms = {}, onPresumed = () => expect.unreachable()) {
  const receipts = new ReceiptTracker(
    create(DeliveryTermsSchema, { atLeastOnce: true, bufferMessages: 1_000, bufferBytes: 1e6, ...terms }),
    onPresumed,
  );
  for (let n = 1n; n <= count; n++)
    receipts.expect({ ordinal: n, partition: "", sequence: n, bytes: 10, item: n });
  return receipts;
}

test("receipts out of order finish nothing until the gap is filled", () => {
  const receipts = sent(3);
  for (const sequence of [3n, 2n, 2n, 9n]) receipts.receive("", sequence, false, 0);
  expect(receipts.finished).toBe(0n);
  receipts.receive("", 1n, false, 0);
  expect([receipts.finished, receipts.awaited]).toEqual([3n, false]);
});

test("an overtaken packet is resent, ever more rarely, and time alone never finishes it", () => {
  const receipts = sent(2);
  receipts.receive("", 2n, false, 0);
  expect([999, 1_000, 1_999, 2_000, 3_999, 4_000].map((now) => receipts.dueForResend(now))).toEqual([
    [],
    [1n],
    [],
    [1n],
    [],
    [1n],
  ]);
  receipts.advance(600_000);
  expect(receipts.finished).toBe(0n);
  receipts.receive("", 1n, false, 600_000);
  expect([receipts.finished, receipts.inDoubt]).toEqual([2n, false]);
});

test("a lost receipt does not stall a window", () => {
  const receipts = sent(4, { windowMessages: 4 });
  expect(receipts.hasRoom(1)).toBe(false);
  receipts.receive("", 2n, false, 0);
  expect([receipts.finished, receipts.hasRoom(1)]).toEqual([0n, true]);
});

test("a packet that half the buffer waits behind, and that stays unanswered for 30 s, is presumed finished and counted", () => {
  let presumed = 0;
  const receipts = sent(6, { bufferMessages: 10 }, () => presumed++);
  for (const sequence of [2n, 3n, 4n, 5n]) receipts.receive("", sequence, false, 0);
  expect(receipts.dueForResend(0)).toEqual([1n]);
  receipts.advance(29_999);
  expect(receipts.finished).toBe(0n);
  receipts.advance(30_000);
  expect([receipts.finished, presumed]).toEqual([5n, 1]);
});

test("a cumulative ack covers only its own partition", () => {
  const receipts = sent(2, { perPartition: true });
  receipts.expect({ ordinal: 3n, partition: "b", sequence: 1n, bytes: 10 });
  receipts.receive("b", 1n, true, 0);
  receipts.advance(600_000);
  expect(receipts.finished).toBe(0n);
  receipts.receive("", 2n, true, 0);
  expect(receipts.finished).toBe(3n);
});

test("no more than 4096 packets are unfinished, whatever the buffer", () => {
  expect(sent(4_096, { bufferMessages: 10_000 }).hasRoom(1)).toBe(false);
});

test("when the last receipts are lost, the newest packet is resent and never presumed finished", () => {
  const receipts = sent(3, { bufferMessages: 2 });
  expect(receipts.inDoubt).toBe(false);
  receipts.receive("", 1n, false, 0);
  expect([0, 4_999, 5_000, 9_999, 10_000].map((now) => receipts.dueForResend(now))).toEqual([
    [],
    [],
    [3n],
    [],
    [3n],
  ]);
  receipts.advance(600_000);
  expect(receipts.finished).toBe(1n);
});
