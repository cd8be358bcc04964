// Requests that no client library would build, for the tests of limits.
import { once } from "node:events";
import { connect, type IncomingHttpHeaders } from "node:http2";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { codeToString } from "@connectrpc/connect/protocol-connect";

type Part = string | Uint8Array;

export function joined(...parts: Part[]): Buffer {
  return Buffer.concat(parts.map((part) => (typeof part === "string" ? Buffer.from(part) : part)));
}

export function repeated(part: Part, times: number): Buffer {
  return Buffer.alloc(Buffer.byteLength(part) * times, part);
}

/** An encoded protobuf field: a number, or else text, bytes or the fields of a message. */
export function field(number: number, ...content: [number] | Part[]): Uint8Array {
  const [first] = content;
  const writer = new BinaryWriter();
  if (typeof first === "number") return writer.tag(number, WireType.Varint).uint64(first).finish();
  const parts = content.filter((part) => typeof part !== "number");
  return writer
    .tag(number, WireType.LengthDelimited)
    .bytes(joined(...parts))
    .finish();
}

/** One message of a gRPC call. */
export function frame(message: Uint8Array, { compressed = false } = {}): Buffer {
  const prefix = Buffer.of(Number(compressed), 0, 0, 0, 0);
  prefix.writeUInt32BE(message.length, 1);
  return joined(prefix, message);
}

export interface RawRequest {
  path: string;
  body: Uint8Array;
  /** The call is gRPC unless these give another content type. */
  headers?: Record<string, string>;
  /** Whether the client's side stays open, as a worker's or an engram's does. */
  open?: boolean;
}

/** Makes one call on a connection of its own, and gives how it ended as "code: message". */
export async function outcomeOf(
  { url, token }: { url: string; token: string },
  { path, body, headers, open }: RawRequest,
): Promise<string> {
  const session = connect(url);
  try {
    const call = session.request({
      ":method": "POST",
      ":path": path,
      authorization: `Bearer ${token}`,
      "content-type": "application/grpc",
      ...headers,
    });
    const answer: IncomingHttpHeaders = {};
    const chunks: Buffer[] = [];
    const note = (more: IncomingHttpHeaders): void => void Object.assign(answer, more);
    call
      .on("response", note)
      .on("trailers", note)
      .on("data", (chunk: Buffer) => chunks.push(chunk));
    session.on("error", (error) => call.destroy(error));
    call.write(body);
    if (!open) call.end();
    await once(call, "end");
    const status = Number(answer["grpc-status"]);
    if (status === 0) return "ok";
    if (status > 0) return `${codeToString(status)}: ${decodeURIComponent(String(answer["grpc-message"]))}`;
    const { code, message } = JSON.parse(Buffer.concat(chunks).toString());
    return `${code}: ${message}`;
  } finally {
    session.destroy();
  }
}
