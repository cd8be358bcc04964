import { type Msg, MsgImpl } from "@nats-io/transport-node";

/**
 * The headers of a stored message. The broker stores whatever bytes a publisher calls a header block, and the
 * client's own parser throws on a name with a space in it, which ends its connection. This one accepts any bytes.
 */
export class StoredHeaders {
  readonly #block: Uint8Array;
  #parsed: Map<string, string[]> | undefined;

  constructor(block: Uint8Array) {
    this.#block = block;
  }

  /** Undefined if the message has none. Never read `message.headers` of a stored message. */
  static of(message: Msg): StoredHeaders | undefined {
    if (!(message instanceof MsgImpl)) throw new Error("the NATS client has changed its type of message");
    const { hdr } = message._msg;
    return hdr > 0 ? new StoredHeaders(message._rdata.subarray(0, hdr)) : undefined;
  }

  /** The first value, or empty. */
  get(name: string): string {
    return this.#values.get(name)?.[0] ?? "";
  }

  /** The last value, or empty. The broker adds its own headers after any of the same name from the publisher. */
  last(name: string): string {
    return this.#values.get(name)?.at(-1) ?? "";
  }

  has(name: string): boolean {
    return this.#values.has(name);
  }

  entries(): [name: string, values: readonly string[]][] {
    return [...this.#values];
  }

  get #values(): Map<string, string[]> {
    this.#parsed ??= parse(this.#block);
    return this.#parsed;
  }
}

/** The first line, which holds the version and any status, is passed over, and so is a line without a name. */
function parse(block: Uint8Array): Map<string, string[]> {
  const headers = new Map<string, string[]>();
  const text = Buffer.from(block.buffer, block.byteOffset, block.length).toString();
  for (const line of text.split("\r\n").slice(1)) {
    const colon = line.indexOf(":");
    if (colon < 1) continue;
    const name = line.slice(0, colon);
    const values = headers.get(name) ?? [];
    // Without line breaks, a value can be written into a header again.
    values.push(trimBlanks(line.slice(colon + 1).replace(/[\r\n]/g, " ")));
    headers.set(name, values);
  }
  return headers;
}

/** Not `trim`, which would also take a no-break space off the end of a subject that the broker quotes. */
function trimBlanks(value: string): string {
  const isBlank = (at: number): boolean => value[at] === " " || value[at] === "\t";
  let start = 0;
  let end = value.length;
  while (start < end && isBlank(start)) start++;
  while (end > start && isBlank(end - 1)) end--;
  return value.slice(start, end);
}
