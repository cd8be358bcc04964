import { ENVELOPE_MIME_TYPE, readEnvelope } from "@weir/packet";
import { expect, test } from "vitest";
import { decodeMessage } from "./decode.ts";
import { encodeMessage } from "./encode.ts";

const encode = (message) => encodeMessage(message, "stream")[0];
const error = { type: "timeout", message: "too slow" };

test.each([
  ["metadata alone", { metadata: { a: "b" }, kind: "data" }, "metadata alone is not enough"],
  ["an empty binary", { binary: { payload: new Uint8Array() } }, "the size of the binary frame"],
  ["a binary over 64 MiB", { binary: { payload: new Uint8Array(2 ** 26 + 1) } }, "the most is 67108864"],
  ["an error without a payload", { kind: "error", inputs: {} }, "Cannot send"],
  ["an error of an unknown type", { error: { ...error, type: "oops" } }, "type"],
  ["an error beside a payload", { error, payload: {} }, "error.details"],
  ["an error with a frame", { error, binary: { payload: Uint8Array.of(1) } }, "an error cannot have"],
])("%s is refused", (_, message, problem) => {
  expect(() => encode(message)).toThrow(problem);
});

test("JSON travels in an envelope with a whole-number timestamp, and bytes travel raw", () => {
  const wrapped = encode({ payload: { a: 1 }, timestampMs: 12.6 });
  expect(wrapped.frame.value.mimeType).toBe(ENVELOPE_MIME_TYPE);
  expect(readEnvelope(wrapped)).toEqual({ version: "v1", kind: "data", timestampMs: 13, payload: { a: 1 } });
  const raw = encode({ binary: { payload: Uint8Array.of(1) } });
  expect(raw.frame.value.mimeType).toBe("application/octet-stream");
  expect(raw.payload).toBeUndefined();
});

test("an error keeps its payload out of the envelope, and can be passed on as it arrived", () => {
  const packet = encode({ error });
  expect(readEnvelope(packet).payload).toBeUndefined();
  const received = decodeMessage(packet, () => undefined);
  expect(received).toMatchObject({ kind: "error", error: { version: "v1", ...error } });
  expect(encode(received)).toEqual(packet);
});

test("a batch of embeddings is sent, and more values than the gateway decodes are refused before they are", () => {
  const binary = { payload: Uint8Array.of(1) };
  const embeddings = Array(200).fill(Array(1536).fill(0.5));
  expect(encodeMessage({ binary, payload: { embeddings } }, "s")).toHaveLength(1);
  const half = { items: Array(130_000).fill({}) };
  expect(() => encodeMessage({ binary, payload: half, inputs: half }, "s")).toThrow(
    "more than 1000000 values",
  );
});
