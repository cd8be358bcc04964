/** Go measures and cuts strings in UTF-8 bytes. This gives a string with one character for each byte. */
export function toBytes(text: string): string {
  return Buffer.from(text).toString("latin1");
}

/** The reverse of `toBytes`. A character that was cut in two becomes U+FFFD. */
export function fromBytes(bytes: string): string {
  return Buffer.from(bytes, "latin1").toString();
}

/** Byte order, which differs from JavaScript's beyond U+FFFF. */
export function compareStrings(a: string, b: string): number {
  const shared = Math.min(a.length, b.length);
  for (let index = 0; index < shared; index++) {
    if (a.charCodeAt(index) !== b.charCodeAt(index)) {
      return (a.codePointAt(index) ?? 0) - (b.codePointAt(index) ?? 0);
    }
  }
  return a.length - b.length;
}
