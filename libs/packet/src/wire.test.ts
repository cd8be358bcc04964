import { create, fromBinary } from "@bufbuild/protobuf";
import { encodeEnvelope } from "@connectrpc/connect/protocol";
import { DataRequestSchema, DataResponseSchema } from "@weir/proto/transport/v1/connector";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  encodePacket,
  FrameReader,
  hasEnvelopeFrame,
  packetProblem,
  scanPlain,
  writeFrames,
} from "./index.ts";

const around = (...edges) => fc.constantFrom(...edges.flatMap((edge) => [edge, edge + 1]));
const name = fc.constantFrom(
  "",
  " ",
  "opus",
  "é",
  "x".repeat(32),
  "x".repeat(33),
  "x".repeat(256),
  " Application/VND.bubu.packet+json",
);
const data = fc.uint8Array({ maxLength: 200 });
const timestampMs = fc.constantFrom(0n, 20n, 1_800_000_000_000n, 2n ** 64n - 1n);
const frameOf = (kind, fields) =>
  fc.record({ case: fc.constant(kind), value: fc.record({ ...fields, timestampMs }) });
const key = fc.constantFrom(
  "lang",
  "type",
  "",
  " a",
  "é",
  "k".repeat(128),
  "k".repeat(129),
  "kind",
  "bubu-heartbeat",
  "storyrun-name",
);
const packets = fc.record({
  frame: fc.oneof(
    frameOf("audio", {
      pcm: data,
      sampleRateHz: around(7_999, 16_000, 192_000, -2),
      channels: around(0, 1, 8),
      codec: name,
    }),
    frameOf("video", {
      payload: data,
      codec: name,
      width: around(0, 16_384),
      height: around(0, 16_384),
      raw: fc.boolean(),
    }),
    frameOf("binary", { payload: data, mimeType: name }),
  ),
  metadata: fc.dictionary(key, fc.constantFrom("", "true", "é", "v".repeat(1_024), "v".repeat(1_025)), {
    maxKeys: 2,
    noNullPrototype: true,
  }),
  payload: fc.option(fc.constant({ n: 1 }), { nil: undefined, freq: 2 }),
});
const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 2 });

test("whatever the scan calls plain, damaged or not, the library decodes into a valid packet of frame and metadata", () => {
  let plain = 0;
  fc.assert(
    fc.property(packets, damage, fc.nat(3), (packet, changes, cut) => {
      const whole = encodePacket(packet);
      for (const [at, byte] of changes) whole[at % whole.length] = byte;
      const bytes = whole.subarray(0, whole.length - (cut === 3 ? 1 : 0));
      if (!scanPlain(bytes)) return;
      plain++;
      const decoded = fromBinary(DataRequestSchema, bytes);
      expect(packetProblem(decoded)).toBeUndefined();
      expect(decoded).toEqual(
        create(DataRequestSchema, { frame: decoded.frame, metadata: decoded.metadata }),
      );
      expect([
        hasEnvelopeFrame(decoded),
        Object.keys(decoded.metadata).some((each) => /^(bubu|kind|storyrun)/.test(each)),
      ]).toEqual([false, false]);
    }),
    { seed: 5, numRuns: 20_000 },
  );
  expect(plain).toBeGreaterThan(200);
});

test("the scan's number follows the format, and not the content", () => {
  const audio = (pcm, sampleRateHz, channels, codec) =>
    scanPlain(encodePacket({ frame: { case: "audio", value: { pcm, sampleRateHz, channels, codec } } }));
  const [one, other] = [Buffer.from("a"), Buffer.from("bc")];
  expect(audio(one, 16_000, 1, "")).toBe(audio(other, 16_000, 1, ""));
  expect(
    new Set([
      0,
      audio(one, 16_000, 1, ""),
      audio(one, 8_000, 1, ""),
      audio(one, 16_000, 2, ""),
      audio(one, 16_000, 1, "opus"),
    ]).size,
  ).toBe(5);
});

test("frames that the library wrote are read back, however the stream is cut", () => {
  fc.assert(
    fc.property(
      fc.array(data),
      fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 }),
      (messages, sizes) => {
        const stream = Buffer.concat(messages.map((message) => encodeEnvelope(0, message)));
        const reader = new FrameReader(200);
        const read = [];
        for (let at = 0, turn = 0; at < stream.length; at += sizes[turn++ % sizes.length]) {
          expect(reader.read(stream.subarray(at, at + sizes[turn % sizes.length]), read)).toBeUndefined();
        }
        expect([read, reader.midMessage]).toEqual([messages, false]);
      },
    ),
    { seed: 6 },
  );
});

test("a compressed or oversized frame is refused from its header", () => {
  const problem = (flags, size) =>
    new FrameReader(10).read(Buffer.from(encodeEnvelope(flags, new Uint8Array(size)).subarray(0, 5)), []);
  expect([problem(1, 1), problem(0, 11), problem(0, 10)]).toEqual(["compressed", "too_large", undefined]);
});

test("an appended address and sequence decode as if the library had encoded them in", () => {
  const addressed = { metadata: { "current-step-id": "b" }, envelope: { streamId: "default/r/b" } };
  fc.assert(
    fc.property(packets, fc.maxSafeNat(), (packet, sequence) => {
      const frame = writeFrames([{ body: encodePacket(packet), address: encodePacket(addressed), sequence }]);
      const body = new Uint8Array(frame.subarray(5));
      expect(new Uint8Array(frame)).toEqual(encodeEnvelope(0, body));
      const metadata = { ...packet.metadata, ...addressed.metadata };
      const expected = encodePacket({
        ...packet,
        metadata,
        envelope: { ...addressed.envelope, sequence: BigInt(sequence) },
      });
      expect(fromBinary(DataResponseSchema, body)).toEqual(fromBinary(DataResponseSchema, expected));
    }),
    { seed: 7 },
  );
});
