import { Readable } from "node:stream";
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { lookUp, responseWarnings } from "../variables/variables.ts";
import { readResponse } from "./read-response.ts";

const BODY = '{"id":"é1"}';
const utf16 = (text) => Buffer.from(`\uFEFF${text}`, "utf16le");
const read = (bytes, encoding, type) =>
  readResponse(Readable.from([bytes]), { "content-encoding": encoding, "content-type": type });

test.each([
  ["gzip", gzipSync(BODY), "GZip"],
  ["deflate", deflateSync(BODY), "deflate"],
  ["deflate without its header", deflateRawSync(BODY), "deflate"],
  ["br", brotliCompressSync(BODY), "br"],
  ["two layers", brotliCompressSync(gzipSync(BODY)), ["gzip", "br"]],
  ["identity", Buffer.from(BODY), "identity"],
  ["a byte-order mark", Buffer.from(`\uFEFF${BODY}`)],
  ["a byte-order mark inside gzip", gzipSync(`\uFEFF${BODY}`), "gzip"],
  ["UTF-16LE", utf16(BODY)],
  ["UTF-16BE", utf16(BODY).swap16()],
  ["a declared charset", Buffer.from(BODY, "latin1"), undefined, "application/json; charset=ISO-8859-1"],
  ["UTF-8 under another name", Buffer.from(BODY), undefined, "application/json; charset=ISO-8859-1"],
])("a response with %s is read", async (_, bytes, encoding = undefined, type = undefined) => {
  expect(await read(bytes, encoding, type)).toEqual({ response: BODY });
});

test.each([
  ["gzip", gzipSync(BODY).subarray(0, 15), /cannot be unpacked as gzip/],
  ["zstd", Buffer.from(BODY), /not gzip, deflate or br/],
  ["gzip, gzip, gzip", gzipSync(gzipSync(gzipSync(BODY))), /more than twice/],
])("a response that cannot be read as %s is empty, and says why", async (encoding, bytes, flaw) => {
  expect(await read(bytes, encoding)).toEqual({ response: "", responseFlaw: expect.stringMatching(flaw) });
});

test("no body is no flaw, whatever its encoding", async () => {
  expect(await read(Buffer.alloc(0), "gzip")).toEqual({ response: "" });
});

test("unpacking stops at the limit, before it reaches a broken end", async () => {
  const packed = gzipSync(Buffer.alloc(8 * 1024 * 1024, "x"));
  const { response, responseFlaw } = await read(packed.subarray(0, -20), "gzip");
  expect([response.length, responseFlaw]).toEqual([65_536, expect.stringContaining("too long")]);
});

test.each([
  ["UTF-8", Buffer.from],
  ["UTF-16", utf16],
])("a hook that reads a long %s response is told that it was too long", async (_, encode) => {
  const { response } = await read(encode(JSON.stringify({ id: "a1", spec: "x".repeat(70_000) })));
  const variables = { event: new Map(), env: new Map(), responses: new Map([["HOOK_A_RESPONSE", response]]) };
  expect(responseWarnings(["${HOOK_a_RESPONSE.id} ${HOOK_a_RESPONSE}"], variables)).toEqual([
    expect.stringMatching(/RESPONSE.id} is empty, because the response is too long/),
    expect.stringMatching(/RESPONSE} is cut off, because the response is too long/),
  ]);
});

test("a response that was stored with its byte-order mark has fields", () => {
  const responses = new Map([["HOOK_A_RESPONSE", `\uFEFF${BODY}`]]);
  expect(lookUp("HOOK_a_RESPONSE.id", { event: new Map(), env: new Map(), responses }).text).toBe("é1");
});
