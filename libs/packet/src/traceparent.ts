/** The metadata field (4) as encoders write it for the key `traceparent` and a value of 55 bytes, up to that value. */
const HEAD = Buffer.from("\x22\x46\x0a\x0btraceparent\x12\x37", "latin1");
const VALUE_BYTES = 55;
const LENGTH_DELIMITED = 2;

/** An encoded packet's `traceparent`. A packet without one is neither decoded nor costs an allocation. */
export function readTraceparent(packet: Uint8Array): string | undefined {
  const at = findValue(packet);
  return at < 0 ? undefined : String.fromCharCode(...packet.subarray(at, at + VALUE_BYTES));
}

/** A copy with another `traceparent` in place of its own. The size stays, so no limit is newly passed. */
export function replaceTraceparent(packet: Uint8Array, traceparent: string): Uint8Array {
  const at = findValue(packet);
  if (at < 0 || traceparent.length !== VALUE_BYTES) return packet;
  const copy = Buffer.from(packet);
  copy.write(traceparent, at, "latin1");
  return copy;
}

/** Hops from field to field, so that a frame's bytes are never looked at. Of two pairs, the last counts. */
function findValue(packet: Uint8Array): number {
  let found = -1;
  for (let at = 0; at < packet.length; ) {
    const start = at;
    if (((packet[at++] ?? 0) & 0x87) !== LENGTH_DELIMITED) break;
    let size = 0;
    for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 0x80) {
      byte = packet[at++] ?? 0;
      size += (byte & 0x7f) * scale;
    }
    at += size;
    if (at <= packet.length && startsWithHead(packet, start)) found = start + HEAD.length;
  }
  return found;
}

function startsWithHead(packet: Uint8Array, at: number): boolean {
  for (let index = 0; index < HEAD.length; index++) if (packet[at + index] !== HEAD[index]) return false;
  return true;
}
