import { fromBytes, toBytes } from "../go/bytes.ts";
import { parseFloat64, parseInt64 } from "../go/numbers.ts";
import type { Literal } from "./tree.ts";

const ESCAPE = /\\(x[\da-fA-F]{2}|[0-3][0-7]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}|.)/gs;

const SIMPLE_ESCAPES = new Map(
  Object.entries({ a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v", "\\": "\\" }),
);

/** The text inside a quoted literal. Escapes are resolved on bytes, because `"\xc3\xa9"` is one character. */
export function unquote(quoted: string): string {
  const body = quoted.slice(1, -1);
  if (quoted.startsWith("`")) return body.replaceAll("\r", "");
  return fromBytes(toBytes(body).replace(ESCAPE, (_, code: string) => escapedBytes(code, quoted.charAt(0))));
}

function escapedBytes(code: string, quote: string): string {
  if (code.length === 1) {
    const simple = code === quote ? quote : SIMPLE_ESCAPES.get(code);
    if (simple === undefined) throw new Error(`unknown escape \\${code}; write \\\\ for a backslash`);
    return simple;
  }
  if (/^\d/.test(code)) return String.fromCharCode(Number.parseInt(code, 8));
  const point = Number.parseInt(code.slice(1), 16);
  if (code.startsWith("x")) return String.fromCharCode(point);
  if (point > 0x10ffff || (point >= 0xd800 && point < 0xe000))
    throw new Error(`\\${code} is not a character`);
  return toBytes(String.fromCodePoint(point));
}

export function quotedLiteral(quoted: string): Literal {
  const text = unquote(quoted);
  if (!quoted.startsWith("'")) return text;
  const point = text.codePointAt(0);
  if (point !== undefined && String.fromCodePoint(point) === text) return BigInt(point);
  throw new Error(`strings take double quotes: write ${JSON.stringify(text)}`);
}

export function numberLiteral(text: string): Literal {
  const integer = parseInt64(text);
  if (integer !== undefined) return integer;
  const float = /[.eEpP]/.test(text) ? parseFloat64(text.replace(/(?<=\d)_(?=\d)/g, "")) : undefined;
  if (float === undefined) throw new Error(`${text} is not a number that fits 64 bits`);
  return float;
}
