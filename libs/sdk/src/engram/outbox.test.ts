import { Notifier } from "@weir/tasks";
import { expect, test } from "vitest";
import { Outbox } from "./outbox.ts";

function outboxWith(packets, written) {
  const outbox = new Outbox(new Notifier());
  for (const packet of packets) outbox.add(packet);
  for (let n = 0; n < written; n++) outbox.takeNext();
  return outbox;
}

test("a new connection writes again what was not stored, in order", () => {
  const outbox = outboxWith("abcd", 3);
  outbox.markStored(1);
  expect(outbox).toMatchObject({ sent: 4, stored: 1, unwritten: 1 });
  outbox.rewind();
  expect(Array.from({ length: 4 }, () => outbox.takeNext())).toEqual(["b", "c", "d", undefined]);
});

test("a repeated or older acknowledgement changes nothing", () => {
  const outbox = outboxWith("abc", 3);
  for (const total of [2, 2, 1, 0]) outbox.markStored(total);
  expect(outbox).toMatchObject({ sent: 3, stored: 2, unwritten: 0 });
});

test("an acknowledgement cannot discard a packet that was never written", () => {
  const outbox = outboxWith("abc", 1);
  outbox.markStored(3);
  expect(outbox.stored).toBe(1);
  expect(outbox.takeNext()).toBe("b");
});
