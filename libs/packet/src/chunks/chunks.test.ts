import { create } from "@bufbuild/protobuf";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import { expect, test } from "vitest";
import { ChunkAssembler, ChunkError, packetProblem, splitPacket } from "../index.ts";

const binary = (payload) => create(DataRequestSchema, { frame: { case: "binary", value: { payload } } });
const chunksOf = (text) => splitPacket(binary(Buffer.from(text)), "s", 2);
const edited = (chunk, fields) => ({ ...chunk, envelope: { ...chunk.envelope, ...fields } });

test("chunks make their message once, in any order and however often they come", () => {
  const [a, b, c] = chunksOf("hello");
  const assembler = new ChunkAssembler();
  const results = [c, a, c, b, a].map((chunk) => assembler.add(chunk, 0)?.frame.value.payload.toString());
  expect(results).toEqual([undefined, undefined, undefined, "hello", undefined]);
  expect(assembler.open).toBe(0);
});

test("a message is never split into more than 256 chunks, and each is valid", () => {
  const chunks = chunksOf("x".repeat(1_000));
  expect(chunks).toHaveLength(250);
  expect(chunks.map((chunk) => packetProblem(chunk)).filter(Boolean)).toEqual([]);
});

test("a message expires two minutes after its latest chunk, and returns its memory", () => {
  const expired = [];
  const shared = { bytes: 1_000, messages: 1 };
  const assembler = new ChunkAssembler({ shared, onExpired: (message) => expired.push(message) });
  const [a, b] = chunksOf("hello");
  assembler.add(a, 0);
  assembler.add(b, 100_000);
  assembler.expire(219_999);
  expect(expired).toEqual([]);
  assembler.expire(220_000);
  expect(expired).toMatchObject([{ received: 2, chunkCount: 3 }]);
  expect(shared).toEqual({ bytes: 1_000, messages: 1 });
});

test.each([
  [{ chunkCount: 4 }, "differ in chunk_count"],
  [{ totalBytes: 9 }, "differ in total_bytes"],
  [{ chunkIndex: 3 }, "chunk_index is 3"],
  [{ chunkBytes: 1 }, "chunk_bytes is 1"],
  [{ chunkCount: 257 }, "chunk_count is 257"],
  [{ chunkCount: 0 }, "must be unset"],
  [{ streamId: "" }, "needs stream_id and chunk_id"],
])("a chunk with %j is a ChunkError", (fields, cause) => {
  const [a, b] = chunksOf("hello");
  const assembler = new ChunkAssembler();
  assembler.add(a, 0);
  expect(() => assembler.add(edited(b, fields), 0)).toThrow(
    expect.objectContaining({
      name: "ChunkError",
      reason: "invalid",
      message: expect.stringContaining(cause),
    }),
  );
});

test.each([{ maxOpen: 1 }, { maxBytes: 3 }, { shared: { bytes: 1_000, messages: 1 } }])(
  "unfinished messages past %j are refused",
  (options) => {
    const assembler = new ChunkAssembler(options);
    assembler.add(chunksOf("hello")[0], 0);
    expect(() => assembler.add(chunksOf("world")[0], 0)).toThrow(ChunkError);
  },
);

test("only a whole message may be larger than a frame", () => {
  const large = binary(Buffer.alloc(64 * 1024 * 1024));
  expect(packetProblem(large)).toContain("it must be 1 to 10485760");
  expect(packetProblem(large, { whole: true })).toBeUndefined();
});
