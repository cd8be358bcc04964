// What Node does faster than the standard functions can, mostly by taking small buffers from a pool. The `browser`
// field of package.json puts platform.browser.ts in this file's place.
import { randomUUID } from "node:crypto";

export function randomId(): string {
  return randomUUID();
}

export function copyBytes(bytes: Uint8Array): Uint8Array {
  return Buffer.from(bytes);
}

export function joinBytes(parts: readonly Uint8Array[]): Uint8Array {
  return Buffer.concat(parts);
}

export function encodeText(text: string): Uint8Array {
  return Buffer.from(text);
}

export function decodeText({ buffer, byteOffset, byteLength }: Uint8Array): string {
  return Buffer.from(buffer, byteOffset, byteLength).toString();
}
