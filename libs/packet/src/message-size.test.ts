import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import fc from "fast-check";
import { expect, test } from "vitest";
import { binaryMessageProblem, encodePacket } from "./index.ts";

const problemOf = (...parts) => binaryMessageProblem(DataRequestSchema, Buffer.concat(parts));
const nested = (levels) => (levels === 0 ? 1 : { a: nested(levels - 1) });

test("every packet that the library encodes passes", () => {
  const content = fc.record({
    payload: fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 3 })),
    metadata: fc.dictionary(fc.string(), fc.string()),
  });
  fc.assert(
    fc.property(content, (packet) => problemOf(encodePacket(packet)) === undefined),
    { seed: 1 },
  );
  expect(problemOf(encodePacket({ payload: nested(32) }))).toBeUndefined();
});

test("a message may be two that were joined, as protobuf allows", () => {
  expect(problemOf(encodePacket({ payload: { a: 1 } }), encodePacket({ payload: { b: 2 } }))).toBeUndefined();
});

test.each([
  ["deep nesting", encodePacket({ payload: nested(60) }), "more than 100 levels"],
  ["many items", Buffer.alloc(2e6, Buffer.of(0x3a, 0)), /more than \d+ values/],
  ["many unknown fields", Buffer.alloc(2e6, Buffer.of(0x78, 0)), /more than \d+ values/],
  ["a Struct that is merged again and again", Buffer.alloc(200, Buffer.of(0x2a, 0)), "more than 16 times"],
  ["a message that is marked as a number", Buffer.of(0x28, 0), "payload has the wrong wire type"],
  ["a group", Buffer.of(0x7b, 0x7c), "is a group"],
  ["a field longer than its message", Buffer.of(0x1a, 2, 0x0a, 2, 0, 0), "past the end"],
])("a message with %s is refused", (_, bytes, cause) => {
  expect(problemOf(bytes)).toMatch(new RegExp(cause));
});
