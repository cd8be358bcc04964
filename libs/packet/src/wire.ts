// The one hand-tuned module: gRPC framing, and a reading of packets that builds no objects.
// wire.test.ts holds each function to the result of the libraries.
import { MAX_METADATA_PAIRS } from "./bounds.ts";
import { ByteParts } from "./byte-parts.ts";

const HEADER_BYTES = 5;
/** Far below every limit on a frame, so that a plain packet never needs splitting. */
const MAX_PLAIN_BYTES = 1024 * 1024;
/** Leaves room for the three pairs that address a packet to its receiver. */
const MAX_PLAIN_PAIRS = MAX_METADATA_PAIRS - 3;
/** Metadata that Weir or a Go receiver acts on. */
const SPECIAL_KEY = /^(?:bubu|storyrun-|current-step-id|kind|hook|source|provider)/;
const ENVELOPE_TYPE = /vnd\.bubu/i;

const AUDIO = 0x0a;
const VIDEO = 0x12;
const BINARY = 0x1a;
const METADATA = 0x22;

/** Cuts a gRPC byte stream into its messages, which share the memory of the chunks. */
export class FrameReader {
  readonly #maxBytes: number;
  readonly #parts = new ByteParts();
  #need = HEADER_BYTES;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get midMessage(): boolean {
    return this.#parts.length > 0;
  }

  /** Adds the messages that `chunk` completes to `into`. Returns what is wrong with the next one, if anything. */
  read(chunk: Buffer, into: Uint8Array[]): "compressed" | "too_large" | undefined {
    let bytes = chunk;
    if (this.midMessage) {
      this.#parts.add(chunk);
      if (this.#parts.length < this.#need) return undefined;
      const { buffer, byteOffset, length } = this.#parts.take();
      bytes = Buffer.from(buffer, byteOffset, length);
    }
    let at = 0;
    this.#need = HEADER_BYTES;
    while (at + HEADER_BYTES <= bytes.length) {
      const size = bytes.readUInt32BE(at + 1);
      if (bytes[at] !== 0) return "compressed";
      if (size > this.#maxBytes) return "too_large";
      if (at + HEADER_BYTES + size > bytes.length) {
        this.#need = HEADER_BYTES + size;
        break;
      }
      into.push(new Uint8Array(bytes.buffer, bytes.byteOffset + at + HEADER_BYTES, size));
      at += HEADER_BYTES + size;
    }
    if (at < bytes.length) this.#parts.add(bytes.subarray(at));
    return undefined;
  }
}

/** An encoded packet, and the fields to append to it. In protobuf, appending is merging. */
export interface Outgoing {
  body: Uint8Array;
  /** Encoded fields that every packet of a session gets. */
  address?: Uint8Array;
  sequence?: number;
}

/** The gRPC frames of `messages`, as one buffer for one write. */
export function writeFrames(messages: readonly Outgoing[]): Buffer {
  let total = 0;
  for (const each of messages) total += HEADER_BYTES + sizeOf(each);
  const out = Buffer.allocUnsafe(total);
  let at = 0;
  for (const each of messages) {
    const { body, address, sequence } = each;
    out[at] = 0;
    at = out.writeUInt32BE(sizeOf(each), at + 1);
    out.set(body, at);
    at += body.length;
    if (address) out.set(address, at);
    at += address?.length ?? 0;
    if (!sequence) continue;
    // A second envelope (field 8) that holds only the sequence (field 2).
    out[at++] = 0x42;
    out[at++] = 1 + varintSize(sequence);
    out[at++] = 0x10;
    let rest = sequence;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) out[at++] = (rest % 0x80) | 0x80;
    out[at++] = rest;
  }
  return out;
}

function sizeOf({ body, address, sequence }: Outgoing): number {
  return body.length + (address?.length ?? 0) + (sequence ? 3 + varintSize(sequence) : 0);
}

function varintSize(value: number): number {
  let size = 1;
  for (let rest = value; rest >= 0x80; rest = Math.floor(rest / 0x80)) size++;
  return size;
}

/** Where the functions below are in the packet. One scan runs at a time, to its end. */
let at = 0;

/**
 * Whether a packet is *plain*: valid, and nothing but one media frame and ordinary ASCII metadata. Such a
 * packet can be stored and sent on as it is. Returns 0 if it is not, or might not be, and else a
 * number that changes with the frame's format.
 */
export function scanPlain(bytes: Uint8Array): number {
  if (bytes.length > MAX_PLAIN_BYTES) return 0;
  let format = 0;
  let pairs = 0;
  for (at = 0; at < bytes.length; ) {
    const tag = bytes[at++];
    const size = varint(bytes);
    const end = at + size;
    if (!(end <= bytes.length)) return 0;
    if (tag === METADATA) {
      if (++pairs > MAX_PLAIN_PAIRS || !scanPair(bytes, end)) return 0;
    } else {
      if (format !== 0 || (tag !== AUDIO && tag !== VIDEO && tag !== BINARY)) return 0;
      format = scanFrame(bytes, tag, end);
      if (format === 0) return 0;
    }
    if (at !== end) return 0;
  }
  return format;
}

/** Reads the fields in the order that encoders write them. Any other order leaves bytes over. */
function scanFrame(bytes: Uint8Array, kind: number, end: number): number {
  const size = number(bytes, 0x0a, end);
  at += size;
  if (!(size > 0 && at <= end)) return 0;
  if (kind === AUDIO) {
    const rate = number(bytes, 0x10, end);
    const channels = number(bytes, 0x18, end);
    const codec = text(bytes, 0x22, end, 32);
    const valid =
      rate >= 8_000 && rate <= 192_000 && channels >= 1 && channels <= 8 && number(bytes, 0x28, end) >= 0;
    return valid && codec !== undefined ? hash(codec, rate * 16 + channels) : 0;
  }
  const name = text(bytes, 0x12, end, kind === VIDEO ? 32 : 255);
  if (name === undefined) return 0;
  if (kind === BINARY)
    return number(bytes, 0x18, end) >= 0 && !ENVELOPE_TYPE.test(name) ? hash(name, kind) : 0;
  const sized = number(bytes, 0x18, end) <= 16_384 && number(bytes, 0x20, end) <= 16_384;
  return sized && number(bytes, 0x28, end) >= 0 && name.trim() !== "" ? hash(name, kind) : 0;
}

function scanPair(bytes: Uint8Array, end: number): boolean {
  const key = text(bytes, 0x0a, end, 128);
  return Boolean(key && key === key.trim() && !SPECIAL_KEY.test(key)) && skipText(bytes, 0x12, end, 1_024);
}

/** The number in field `tag` if that comes next, else 0. NaN if it is malformed. */
function number(bytes: Uint8Array, tag: number, end: number): number {
  if (at >= end || bytes[at] !== tag) return 0;
  at++;
  return varint(bytes);
}

/** NaN past seven bytes, which hold any length or time. */
function varint(bytes: Uint8Array): number {
  let value = 0;
  for (let scale = 1; scale < 2 ** 49; scale *= 0x80) {
    const byte = bytes[at++] ?? Number.NaN;
    if (!(byte >= 0x80)) return value + byte * scale;
    value += (byte - 0x80) * scale;
  }
  return Number.NaN;
}

/** Passes the ASCII text in field `tag`, if that comes next. */
function skipText(bytes: Uint8Array, tag: number, end: number, most: number): boolean {
  const size = number(bytes, tag, end);
  if (!(size <= most && at + size <= end)) return false;
  for (const stop = at + size; at < stop; at++) if ((bytes[at] ?? 0x80) >= 0x80) return false;
  return true;
}

function text(bytes: Uint8Array, tag: number, end: number, most: number): string | undefined {
  const size = number(bytes, tag, end);
  if (!(size <= most && at + size <= end)) return undefined;
  let result = "";
  for (const stop = at + size; at < stop; at++) {
    const byte = bytes[at] ?? 0x80;
    if (byte >= 0x80) return undefined;
    result += String.fromCharCode(byte);
  }
  return result;
}

function hash(name: string, seed: number): number {
  let value = seed;
  for (let index = 0; index < name.length; index++) value = Math.imul(value, 31) + name.charCodeAt(index);
  return value >>> 0 || 1;
}
