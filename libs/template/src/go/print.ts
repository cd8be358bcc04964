import { Struct, sortedEntries, type Value } from "../value.ts";
import { formatFloat } from "./numbers.ts";

const NAMED_ESCAPES = new Map(
  Object.entries({ "\x07": "a", "\b": "b", "\f": "f", "\n": "n", "\r": "r", "\t": "t", "\v": "v" }),
);

/** Go's `%v`. */
export function display(value: Value): string {
  if (typeof value === "string") return value;
  if (typeof value === "number") return formatFloat(value, "g");
  if (value === null) return "<nil>";
  return typeof value !== "object" || value instanceof Struct ? String(value) : layOut(value, display);
}

/** A list or an object in Go's brackets, with `show` for its keys and items. */
export function layOut(value: Value[] | Record<string, Value>, show: (part: Value) => string): string {
  if (Array.isArray(value)) return `[${value.map((item) => show(item)).join(" ")}]`;
  const pairs = sortedEntries(value).map(([key, item]) => `${show(key)}:${show(item)}`);
  return `map[${pairs.join(" ")}]`;
}

/** Go's `print`: a space goes between two operands when neither is a string. */
export function sprint(values: Value[]): string {
  const spaced = (index: number): boolean =>
    index > 0 && typeof values[index] !== "string" && typeof values[index - 1] !== "string";
  return values.map((value, index) => (spaced(index) ? " " : "") + display(value)).join("");
}

export function isPrintable(character: string): boolean {
  return /[\p{L}\p{M}\p{N}\p{P}\p{S} ]/u.test(character);
}

export function hex(value: number, width: number): string {
  return value.toString(16).padStart(width, "0");
}

/** Go's `%q`. */
export function quote(text: string, mark = '"', asciiOnly = false): string {
  const escaped = text.replace(/[^ -~]|["'\\]/gu, (character) => {
    if (character === mark || character === "\\") return `\\${character}`;
    const point = character.codePointAt(0) ?? 0;
    if (isPrintable(character) && (point < 0x80 || !asciiOnly)) return character;
    if (point < 0x80) return `\\${NAMED_ESCAPES.get(character) ?? `x${hex(point, 2)}`}`;
    return point > 0xffff ? `\\U${hex(point, 8)}` : `\\u${hex(point, 4)}`;
  });
  return mark + escaped + mark;
}
