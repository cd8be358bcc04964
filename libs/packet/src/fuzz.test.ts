import { create } from "@bufbuild/protobuf";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ChunkAssembler, ChunkError, splitPacket } from "./index.ts";

const RUNS = { seed: 1, numRuns: 200 };
const chunksOf = (payload) =>
  splitPacket(create(DataRequestSchema, { frame: { case: "binary", value: { payload } } }), "s", 2);
const payloads = fc.array(fc.uint8Array({ minLength: 3, maxLength: 12 }), { minLength: 1, maxLength: 4 });
const hex = (bytes) => Buffer.from(bytes).toString("hex");

test("the chunks of several messages, shuffled and repeated, give each message once", () => {
  fc.assert(
    fc.property(payloads, fc.gen(), (sent, generate) => {
      const twice = sent.flatMap(chunksOf).flatMap((chunk) => [chunk, chunk]);
      const assembler = new ChunkAssembler();
      const whole = generate(fc.shuffledSubarray, twice, { minLength: twice.length }).flatMap(
        (chunk) => assembler.add(chunk, 0) ?? [],
      );
      expect(whole.map(({ frame }) => hex(frame.value.payload)).sort()).toEqual(sent.map(hex).sort());
    }),
    RUNS,
  );
});

test("chunks with any numbers in their envelopes throw only ChunkError, and leak none of the budget", () => {
  const number = fc.oneof(fc.nat(6), fc.nat(2 ** 32 - 1));
  const damage = fc.tuple(fc.constantFrom("chunkIndex", "chunkCount", "chunkBytes", "totalBytes"), number);
  fc.assert(
    fc.property(payloads, fc.infiniteStream(fc.option(damage, { freq: 2 })), (sent, damages) => {
      const shared = { bytes: 200, messages: 2 };
      const assembler = new ChunkAssembler({ shared });
      for (const chunk of sent.flatMap(chunksOf)) {
        const change = damages.next().value;
        const envelope = { ...chunk.envelope, ...Object.fromEntries(change ? [change] : []) };
        try {
          assembler.add({ ...chunk, envelope }, 0);
        } catch (error) {
          expect(error).toBeInstanceOf(ChunkError);
        }
        expect(Math.min(shared.bytes, shared.messages)).toBeGreaterThanOrEqual(0);
      }
      assembler.clear();
      expect(shared).toEqual({ bytes: 200, messages: 2 });
    }),
    RUNS,
  );
});
