import type { DescMethod } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { compressedFlag, readAllBytes, type UniversalServerRequest } from "@connectrpc/connect/protocol";
import { compressionBrotli, compressionGzip } from "@connectrpc/connect-node";
import { ByteParts, binaryMessageProblem, jsonMessageProblem } from "@weir/packet";
import { jsonFieldsProblem } from "./check-json-fields.ts";

/** A worker's report with a largest checkpoint and result, in base64 for a client that speaks JSON. */
export const MAX_REQUEST_BYTES: number = 48 * 1024 * 1024;

/** A flags byte and a length come before each message of a gRPC or streaming call. */
const PREFIX_BYTES = 5;
const LARGE_PART_BYTES = 16 * 1024;

type Check = (message: Uint8Array, compressed: boolean) => Promise<void>;

/**
 * The body of `request`, which fails in place of a message that would take too much memory to decode, or that
 * would lose a value in decoding. The RPC library has no hook between reading a message and decoding it.
 */
export function checkedBody(
  method: DescMethod,
  { body, header }: UniversalServerRequest,
): UniversalServerRequest["body"] {
  if (typeof body !== "object" || body === null || !(Symbol.asyncIterator in body)) return body;
  const type = header.get("content-type")?.toLowerCase() ?? "";
  const protocol = /^application\/(grpc|connect)/.exec(type)?.[1];
  const encoding = header.get(
    protocol === "grpc" ? "grpc-encoding" : protocol ? "connect-content-encoding" : "content-encoding",
  );
  const compression = [compressionGzip, compressionBrotli].find(({ name }) => name === encoding);
  const check: Check = async (sent, compressed) => {
    // The library refuses this one itself.
    if (compressed && !compression) return;
    const bytes = compressed && compression ? await compression.decompress(sent, MAX_REQUEST_BYTES) : sent;
    const problem = /^[\w/-]+[/+]json/.test(type)
      ? (jsonMessageProblem(bytes) ?? jsonFieldsProblem(method.input, bytes))
      : binaryMessageProblem(method.input, bytes);
    if (problem)
      throw new ConnectError(`the ${method.input.name} is refused: ${problem}`, Code.InvalidArgument);
  };
  if (protocol) return eachChecked(keptOpen(body), check);
  return wholeChecked(body, header.get("content-length"), (bytes) => check(bytes, compression !== undefined));
}

async function* wholeChecked(
  body: AsyncIterable<Uint8Array>,
  length: string | null,
  check: (message: Uint8Array) => Promise<void>,
): AsyncGenerator<Uint8Array> {
  const bytes = await readAllBytes(inLargeParts(body), MAX_REQUEST_BYTES, length);
  await check(bytes);
  yield bytes;
}

/** The library keeps every part that it reads, and a client may send a byte at a time. */
async function* inLargeParts(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const parts = new ByteParts();
  for await (const chunk of body) {
    parts.add(chunk);
    if (parts.length >= LARGE_PART_BYTES) yield parts.take();
  }
  yield parts.take();
}

/** Passes on each message, with its prefix, once it is whole and checked. */
async function* eachChecked(body: AsyncIterable<Uint8Array>, check: Check): AsyncGenerator<Uint8Array> {
  const parts = new ByteParts();
  let need = PREFIX_BYTES;
  for await (const chunk of body) {
    parts.add(chunk);
    if (parts.length < need) continue;
    const { buffer, byteOffset, length } = parts.take();
    let rest = Buffer.from(buffer, byteOffset, length);
    for (need = framedSize(rest); rest.length >= need; need = framedSize(rest)) {
      await check(rest.subarray(PREFIX_BYTES, need), (rest.readUInt8(0) & compressedFlag) !== 0);
      yield rest.subarray(0, need);
      rest = rest.subarray(need);
    }
    parts.add(rest);
  }
  // The library says that the last message is cut short.
  if (parts.length > 0) yield parts.take();
}

/**
 * A reader that stops early would destroy the request. The call's handler takes that for a client that has
 * left, and ends without the error. So the rest is read and dropped, which also frees a client that is writing.
 */
function keptOpen(body: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const source = body[Symbol.asyncIterator]();
  const dropRest = async (): Promise<void> => {
    while (!(await source.next()).done);
  };
  const iterator: AsyncIterator<Uint8Array> = {
    next: () => source.next(),
    async return(): Promise<IteratorResult<Uint8Array>> {
      // The call is over, so nobody is left to hear that its client has gone.
      dropRest().catch(() => undefined);
      return { done: true, value: undefined };
    },
  };
  return { [Symbol.asyncIterator]: () => iterator };
}

/** The bytes that the first message of `bytes` takes with its prefix, as far as is known yet. */
function framedSize(bytes: Buffer): number {
  const size = bytes.length < PREFIX_BYTES ? 0 : bytes.readUInt32BE(1);
  if (size <= MAX_REQUEST_BYTES) return PREFIX_BYTES + size;
  throw new ConnectError(
    `a message is ${size} bytes, and the limit is ${MAX_REQUEST_BYTES}`,
    Code.ResourceExhausted,
  );
}
