import { isUtf8 } from "node:buffer";
import type { Transform } from "node:stream";
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from "node:zlib";
import { MAX_RESPONSE_BYTES, RESPONSE_TOO_LONG } from "../variables/response-fields.ts";

/** Bounds what is received, and what each layer unpacks to. UTF-16 takes up to twice the bytes that are kept. */
const MAX_READ_BYTES = 2 * MAX_RESPONSE_BYTES + 4;

/** A server and a proxy in front of it may each compress. More layers than that only cost time. */
const MAX_LAYERS = 2;

const DECOMPRESSORS = new Map<string, (packed: Buffer) => Transform>([
  ["gzip", () => createGunzip()],
  ["x-gzip", () => createGunzip()],
  ["br", () => createBrotliDecompress()],
  // Some servers leave out the zlib header, whose low four bits are always 8.
  ["deflate", ([first = 0]) => ((first & 0x0f) === 8 ? createInflate() : createInflateRaw())],
]);

const BYTE_ORDER_MARKS = new Map([
  ["fffe", "utf-16le"],
  ["feff", "utf-16be"],
  ["efbb", "utf-8"],
]);

type ResponseHeaders = Readonly<Record<string, string | string[] | undefined>>;

export interface ResponseText {
  /** The start of the body, which may be secret. Empty if it cannot be read, so that it replaces an older one. */
  response: string;
  /** Why `response` is not the whole body, in words that are safe to log. */
  responseFlaw?: string;
}

/** Never rejects: the status has decided the outcome, whatever becomes of the body. */
export async function readResponse(
  body: AsyncIterable<Buffer>,
  headers: ResponseHeaders,
): Promise<ResponseText> {
  let bytes = await readCapped(body);
  if (!bytes) return unreadable("the response broke off");
  const layers = bytes.length === 0 ? [] : layersOf(headers);
  if (layers.length > MAX_LAYERS) return unreadable("the response is compressed more than twice");
  for (const layer of layers.toReversed()) {
    const decompressor: Transform | undefined = DECOMPRESSORS.get(layer)?.(bytes);
    if (!decompressor) return unreadable("the response's Content-Encoding is not gzip, deflate or br");
    bytes = await readCapped(decompressor.end(bytes));
    if (!bytes) return unreadable(`the response cannot be unpacked as ${layer}`);
  }
  const text = Buffer.from(decode(bytes, headers));
  const response = text.toString("utf8", 0, MAX_RESPONSE_BYTES);
  return text.length > MAX_RESPONSE_BYTES ? { response, responseFlaw: RESPONSE_TOO_LONG } : { response };
}

function unreadable(responseFlaw: string): ResponseText {
  return { response: "", responseFlaw };
}

/** Some servers put a character set in Content-Encoding, and send the body as it is. */
function layersOf(headers: ResponseHeaders): string[] {
  const names = String(headers["content-encoding"] ?? "").toLowerCase();
  return names.split(/[\s,]+/).filter((name) => !/^(|identity|none|utf-?8)$/.test(name));
}

/** Undefined if the stream failed. Leaving the loop destroys it, so nothing more is received or unpacked. */
async function readCapped(stream: AsyncIterable<Buffer>): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of stream) {
      chunks.push(chunk);
      bytes += chunk.length;
      if (bytes >= MAX_READ_BYTES) break;
    }
  } catch {
    return undefined;
  }
  return Buffer.concat(chunks, Math.min(bytes, MAX_READ_BYTES));
}

/** A byte-order mark decides, and is dropped. Servers often mislabel UTF-8, so a charset counts only for other bytes. */
function decode(bytes: Buffer, headers: ResponseHeaders): string {
  const marked = BYTE_ORDER_MARKS.get(bytes.toString("hex", 0, 2));
  const declared = /charset="?([\w-]+)/i.exec(String(headers["content-type"]))?.[1];
  const charset = marked ?? (isUtf8(bytes) && !bytes.includes(0) ? "utf-8" : declared);
  try {
    return new TextDecoder(charset).decode(bytes);
  } catch {
    return bytes.toString();
  }
}
