import { fromBytes, toBytes } from "../go/bytes.ts";
import { display, quote } from "../go/print.ts";
import { checkSize } from "../limits.ts";
import type { Dict, Value } from "../value.ts";
import { type FunctionTable, integer, light, onText, takes, takesAtLeast, text } from "./signature.ts";

const ELLIPSIS = "...";

export const STRINGS: FunctionTable = {
  contains: takes(2, (part, whole) => text(whole).includes(text(part))),
  hasPrefix: light(takes(2, (prefix, whole) => text(whole).startsWith(text(prefix)))),
  hasSuffix: light(takes(2, (suffix, whole) => text(whole).endsWith(text(suffix)))),
  trim: onText((whole) => trimWhere(whole, (character) => /\p{White_Space}/u.test(character))),
  trimAll: takes(2, (characters, whole) => {
    const cut = new Set(text(characters));
    return trimWhere(text(whole), (character) => cut.has(character));
  }),
  trimPrefix: takes(2, (prefix, whole) => trimPrefix(text(prefix), text(whole))),
  trimSuffix: takes(2, (suffix, whole) => trimSuffix(text(suffix), text(whole))),
  nospace: onText((whole) => whole.replace(/\p{White_Space}/gu, "")),
  initials: onText((whole) => (whole.match(/(?<!\P{White_Space})\P{White_Space}/gu) ?? []).join("")),
  trunc: takes(2, (count, whole) => inBytes(whole, (bytes) => truncate(bytes, integer(count)))),
  substr: takes(3, (start, end, whole) =>
    inBytes(whole, (bytes) => substring(bytes, integer(start), integer(end))),
  ),
  abbrev: takes(2, (width, whole) => inBytes(whole, (bytes) => abbreviate(bytes, 0, integer(width)))),
  abbrevboth: takes(3, (left, width, whole) =>
    inBytes(whole, (bytes) => abbreviate(bytes, integer(left), integer(width))),
  ),
  wrap: takes(2, (width, whole) => inBytes(whole, (bytes) => wrap(bytes, integer(width), false).join("\n"))),
  wrapWith: takes(3, (width, separator, whole) =>
    inBytes(whole, (bytes) => join(wrap(bytes, integer(width), true), toBytes(text(separator)) || "\n")),
  ),
  indent: takes(2, (width, whole) => indent(text(whole), integer(width))),
  nindent: takes(2, (width, whole) => `\n${indent(text(whole), integer(width))}`),
  replace: takes(3, (old, fresh, whole) => {
    const parts = split(text(old), text(whole));
    return join(old === "" ? ["", ...parts, ""] : parts, text(fresh));
  }),
  plural: light(takes(3, (one, many, count) => text(integer(count) === 1 ? one : many))),
  quote: takesAtLeast(0, (...values) =>
    toStrings(values)
      .map((each) => quote(each))
      .join(" "),
  ),
  squote: takesAtLeast(0, (...values) =>
    toStrings(values)
      .map((each) => `'${each}'`)
      .join(" "),
  ),
  cat: takesAtLeast(0, (...values) => toStrings(values).join(" ")),
  toString: takes(1, display),
  toStrings: takes(1, toStrings),
  join: takes(2, (separator, values) => join(toStrings(values), text(separator))),
  splitList: takes(2, (separator, whole) => split(text(separator), text(whole))),
  split: takes(2, (separator, whole) => numbered(split(text(separator), text(whole)))),
  splitn: takes(3, (separator, count, whole) =>
    numbered(splitInto(integer(count), text(separator), text(whole))),
  ),
};

/** Nil is left out, and a value that is no list becomes a list of one. */
export function toStrings(value: Value): string[] {
  return (Array.isArray(value) ? value : [value]).filter((each) => each !== null).map(display);
}

function inBytes(value: Value, change: (bytes: string) => string): string {
  return fromBytes(change(toBytes(text(value))));
}

function join(parts: string[], separator: string): string {
  checkSize((parts.length - 1) * separator.length);
  return parts.join(separator);
}

function split(separator: string, whole: string): string[] {
  return separator === "" ? [...whole] : whole.split(separator);
}

function splitInto(count: number, separator: string, whole: string): string[] {
  if (count === 0) return [];
  const parts = split(separator, whole);
  if (count < 0 || parts.length <= count) return parts;
  return [...parts.slice(0, count - 1), parts.slice(count - 1).join(separator)];
}

function numbered(parts: string[]): Dict {
  return Object.fromEntries(parts.map((part, index) => [`_${index}`, part]));
}

function trimWhere(whole: string, isCut: (character: string) => boolean): string {
  const characters = [...whole];
  const isKept = (character: string): boolean => !isCut(character);
  return characters.slice(characters.findIndex(isKept), characters.findLastIndex(isKept) + 1).join("");
}

function trimPrefix(prefix: string, whole: string): string {
  return whole.startsWith(prefix) ? whole.slice(prefix.length) : whole;
}

function trimSuffix(suffix: string, whole: string): string {
  return whole.endsWith(suffix) ? whole.slice(0, whole.length - suffix.length) : whole;
}

function truncate(bytes: string, count: number): string {
  return count < 0 ? bytes.slice(count) : bytes.slice(0, count);
}

function substring(bytes: string, start: number, end: number): string {
  const from = Math.max(start, 0);
  const to = start >= 0 && (end < 0 || end > bytes.length) ? bytes.length : end;
  if (from > to || to > bytes.length) throw new Error(`${start} to ${end} is outside ${bytes.length} bytes`);
  return bytes.slice(from, to);
}

/** At most `width` bytes that include the one at `left`, with an ellipsis at each end that was cut. */
function abbreviate(bytes: string, left: number, width: number): string {
  const room = width - ELLIPSIS.length;
  if (room < (left > 0 ? 4 : 1) || bytes.length <= width) return bytes;
  const start = Math.min(left, bytes.length - room);
  if (start <= 4) return bytes.slice(0, room) + ELLIPSIS;
  return ELLIPSIS + abbreviate(bytes.slice(start), 0, room);
}

function wrap(bytes: string, wanted: number, breakWords: boolean): string[] {
  const width = Math.max(wanted, 1);
  const lines: string[] = [];
  let start = 0;
  while (bytes.length - start > width) {
    if (bytes[start] === " ") {
      start++;
      continue;
    }
    const space = bytes.slice(start, start + width + 1).lastIndexOf(" ");
    let end = start + space;
    if (space === -1) end = breakWords ? start + width : bytes.indexOf(" ", start + width);
    if (end === -1) break;
    lines.push(bytes.slice(start, end));
    start = bytes[end] === " " ? end + 1 : end;
  }
  return [...lines, bytes.slice(start)];
}

function indent(whole: string, width: number): string {
  if (width < 0) throw new Error(`the width must be 0 or more, not ${width}`);
  checkSize(width);
  const margin = " ".repeat(width);
  return margin + join(whole.split("\n"), `\n${margin}`);
}
