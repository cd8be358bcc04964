import { expect, test } from "vitest";
import { encodePacket } from "./packet.ts";
import { readTraceparent, replaceTraceparent } from "./traceparent.ts";

const first = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`;
const second = `00-${"a".repeat(32)}-${"c".repeat(16)}-01`;
const packetWith = (metadata) => encodePacket({ payload: { text: "x".repeat(300) }, metadata });

test("a packet's traceparent is read and replaced as decoding and encoding would", () => {
  const packet = packetWith({ a: "1", traceparent: first, z: "2" });
  const replaced = replaceTraceparent(packet, second);
  expect([...replaced]).toEqual([...packetWith({ a: "1", traceparent: second, z: "2" })]);
  expect(readTraceparent(packet)).toBe(first);
});

test("a packet has no traceparent if it is too short, cut off, or inside another field", () => {
  const whole = encodePacket({ metadata: { traceparent: first } });
  const nested = Uint8Array.from([0x1a, whole.length, ...whole]);
  for (const packet of [packetWith({}), packetWith({ traceparent: "00" }), whole.subarray(0, -1), nested]) {
    expect(readTraceparent(packet)).toBeUndefined();
    expect(replaceTraceparent(packet, second)).toBe(packet);
  }
});
