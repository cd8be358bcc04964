import { create } from "@bufbuild/protobuf";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import { expect, test } from "vitest";
import { envelopeFrame, packetProblem } from "./index.ts";

const problemOf = (init) => packetProblem(create(DataRequestSchema, init));
const kind = (name) => ({ "bubu.envelope.kind": name });
const raw = { case: "binary", value: { payload: Buffer.from("x") } };
const failure = { version: "v1", type: "timeout", message: "too slow" };

test.each([
  ["metadata alone is not enough", { metadata: { a: "b" } }],
  ["metadata alone is not enough", { frame: envelopeFrame({ kind: "", metadata: { a: "b" } }) }],
  ["partition has 129 characters", { payload: {}, envelope: { partition: "p".repeat(129) } }],
  ["only a binary frame", { payload: {}, envelope: { chunkCount: 2 } }],
  ["may hold only letters", { frame: envelopeFrame({ kind: "a b", payload: {} }) }],
  ["has space around it", { frame: envelopeFrame({ payload: {}, metadata: { " a": "b" } }) }],
  ["not a v1 JSON envelope", { frame: envelopeFrame({ payload: {}, timestampMs: 1.5 }) }],
  ["must have no content", { metadata: kind("noop"), payload: {} }],
  ['whose version is "v1"', { metadata: kind("error"), payload: { message: "x" } }],
  ["no audio, video or binary", { metadata: kind("error"), payload: failure, frame: raw }],
])("a packet is refused: %s", (cause, init) => {
  expect(problemOf(init)).toContain(cause);
});

test("an error, and a message that has only a kind, are valid", () => {
  expect(problemOf({ frame: envelopeFrame({ kind: "error", payload: failure }) })).toBeUndefined();
  expect(problemOf({ metadata: kind("flush"), frame: envelopeFrame({ kind: "flush" }) })).toBeUndefined();
});
