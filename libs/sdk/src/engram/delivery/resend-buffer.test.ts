import { Notifier } from "@weir/tasks";
import { expect, test } from "vitest";
import { ResendBuffer } from "./resend-buffer.ts";

function bufferWith(packets, written) {
  const resendBuffer = new ResendBuffer(new Notifier());
  for (const packet of packets) resendBuffer.add(packet);
  for (let n = 0; n < written; n++) resendBuffer.takeNext();
  return resendBuffer;
}

test("a new connection writes again what was not stored, in order", () => {
  const resendBuffer = bufferWith("abcd", 3);
  resendBuffer.markStored(1);
  expect(resendBuffer).toMatchObject({ sent: 4, stored: 1, unwritten: 1 });
  resendBuffer.rewind();
  expect(Array.from({ length: 4 }, () => resendBuffer.takeNext())).toEqual(["b", "c", "d", undefined]);
});

test("a repeated or older acknowledgement changes nothing", () => {
  const resendBuffer = bufferWith("abc", 3);
  for (const total of [2, 2, 1, 0]) resendBuffer.markStored(total);
  expect(resendBuffer).toMatchObject({ sent: 3, stored: 2, unwritten: 0 });
});

test("an acknowledgement cannot discard a packet that was never written", () => {
  const resendBuffer = bufferWith("abc", 1);
  resendBuffer.markStored(3);
  expect(resendBuffer.stored).toBe(1);
  expect(resendBuffer.takeNext()).toBe("b");
});
