import { create } from "@bufbuild/protobuf";
import { DeliveryTermsSchema } from "@weir/proto/weir/v1/session";
import { expect, test } from "vitest";
import { Receipts } from "./receipts.ts";

function sent(count, terms = {}) {
  const receipts = new Receipts(create(DeliveryTermsSchema, { bufferMessages: 1_000, ...terms }));
  for (let n = 1n; n <= count; n++) receipts.expect({ ordinal: n, partition: "", sequence: n, bytes: 10 });
  return receipts;
}

test("receipts out of order finish nothing until the gap is filled", () => {
  const receipts = sent(3);
  for (const sequence of [3n, 2n, 2n, 9n]) receipts.receive("", sequence, false, 0);
  expect(receipts.finished).toBe(0n);
  receipts.receive("", 1n, false, 0);
  expect([receipts.finished, receipts.awaited]).toEqual([3n, false]);
});

test("an overtaken receipt counts as lost after five seconds, and the last one never does", () => {
  const receipts = sent(3);
  receipts.receive("", 2n, false, 0);
  receipts.advance(4_999);
  expect(receipts.finished).toBe(0n);
  receipts.advance(600_000);
  expect(receipts.finished).toBe(2n);
});

test("a lost receipt does not stall a window", () => {
  const receipts = sent(4, { windowMessages: 4 });
  expect(receipts.hasRoom(1)).toBe(false);
  for (const sequence of [2n, 3n]) receipts.receive("", sequence, false, 0);
  expect([receipts.finished, receipts.hasRoom(1)]).toEqual([3n, true]);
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
