// A JavaScript number rounds most integers past 2^53, such as 64-bit ids, and Node 20 has no JSON.rawJSON. So the
// digits are noted beside the parsed value, which stays plain data. This file uses nothing of Node.
import { formatPath, type Path } from "./problem.ts";

/** As in json.ts, which needs Node's types. */
type Json = null | boolean | number | string | Json[] | JsonObject;
type JsonObject = { [key: string]: Json };

/** An integer that a number would write back with other digits. */
export interface LongInteger {
  path: Path;
  digits: string;
}

/** Matches all JSON that holds a long integer, and little else. */
const LONG_DIGITS = /(?:^|[\s:,[])-?\d{16}/;
/** Matches what `JSON.stringify` makes of a list or an object that holds one. */
const LARGE_NUMBER = /[:,[]-?\d(?:\d{15}|(?:\.\d+)?e\+)/;
const MAX_DIGITS_SHOWN = 40;

/** By the list or object that holds the integer, and its key there. */
const digitsByHolder = new WeakMap<object, Map<string, string>>();
const firstByRoot = new WeakMap<object, LongInteger>();

/** Whether `text` is a decimal integer that a number would write back as another. */
export function isLongInteger(text: string): boolean {
  if (!/^-?[1-9]\d{15,}$/.test(text)) return false;
  const number = Number(text);
  return !Number.isFinite(number) || writtenDigits(number) !== text;
}

/** A whole number as JSON writes it, but with zeros in place of an exponent. */
function writtenDigits(number: number): string {
  const [mantissa = "", exponent] = Math.abs(number).toExponential().split("e+");
  return (number < 0 ? "-" : "") + mantissa.replace(".", "").padEnd(Number(exponent) + 1, "0");
}

export function mayHoldLongInteger(json: string): boolean {
  return LONG_DIGITS.test(json);
}

/**
 * `JSON.parse`, after which `stringifyExactly` can write each long integer as it came. One that stands alone, or is too
 * large for any number, is read as a string of its digits.
 */
export function parseExactly<Value = Json>(json: string): Value {
  const value = JSON.parse(json);
  const quoted = mayHoldLongInteger(json) ? quoteLongIntegers(json) : json;
  if (quoted.length === json.length) return value;
  if (typeof value !== "object") return JSON.parse(quoted);
  noteDigits(value, JSON.parse(quoted));
  return value;
}

/** One of the long integers in a value that `parseExactly` returned, if it had any. */
export function longIntegerIn(root: unknown): LongInteger | undefined {
  return typeof root === "object" && root !== null ? firstByRoot.get(root) : undefined;
}

/** The digits that `holder[key]` was parsed from, if it is a long integer and has not been replaced since. */
export function digitsAt(holder: object, key: string): string | undefined {
  const digits = digitsByHolder.get(holder)?.get(key);
  return digits !== undefined && Reflect.get(holder, key) === Number(digits) ? digits : undefined;
}

/** `JSON.stringify`, with the digits of each long integer that is still in the list or object it was parsed into. */
export function stringifyExactly(value: unknown): string {
  const json = JSON.stringify(value);
  if (!LARGE_NUMBER.test(json)) return json;
  let mark = "digits";
  while (json.includes(mark)) mark += Math.random().toString(36).slice(2);
  return stringifyMarked(value, mark).replace(new RegExp(`"${mark}(-?\\d+)"`, "g"), "$1");
}

/** A copy in which each long integer is a string of its digits, for a place that holds only doubles. */
export function withDigitsAsText<Value extends Json>(value: Value): Value {
  return JSON.parse(stringifyMarked(value, ""));
}

/** Names the integer, and what would become of it. `root` is what the user calls the whole value. */
export function describeLongInteger({ path, digits }: LongInteger, ...root: string[]): string {
  const shown = digits.length > MAX_DIGITS_SHOWN ? `${digits.slice(0, MAX_DIGITS_SHOWN)}…` : digits;
  return `${formatPath([...root, ...path])} is ${shown}, which a number rounds to ${Number(digits)}`;
}

/** Why a long integer is refused, and what to do. */
export function longIntegerProblem(found: LongInteger, ...root: string[]): string {
  return `${describeLongInteger(found, ...root)}. Put it in quotes to keep its digits`;
}

function stringifyMarked(value: unknown, mark: string): string {
  return JSON.stringify(value, function (this: object, key: string, member: unknown): unknown {
    const digits = typeof member === "number" ? digitsAt(this, key) : undefined;
    return digits === undefined ? member : mark + digits;
  });
}

/** `json` must be valid. Strings are skipped by hand, since a pattern for them overflows on a long one. */
function quoteLongIntegers(json: string): string {
  const tokens = /"|-?\d[\d.eE+-]*/g;
  let quoted = "";
  let copied = 0;
  for (let match = tokens.exec(json); match; match = tokens.exec(json)) {
    const [token] = match;
    if (token === '"') {
      let at = tokens.lastIndex;
      while (json[at] !== '"') at += json[at] === "\\" ? 2 : 1;
      tokens.lastIndex = at + 1;
    } else if (isLongInteger(token)) {
      quoted += `${json.slice(copied, match.index)}"${token}"`;
      copied = tokens.lastIndex;
    }
  }
  return quoted + json.slice(copied);
}

interface Visit {
  holder: object;
  twin: object;
  parent?: Visit;
  key?: string;
}

/** Compares a value with its twin, whose long integers are strings. A loop, because a publisher may nest without limit. */
function noteDigits(root: object, rootTwin: object): void {
  const visits: Visit[] = [{ holder: root, twin: rootTwin }];
  for (const visit of visits) {
    const { holder, twin } = visit;
    for (const [key, member] of Object.entries(holder)) {
      const digits = Reflect.get(twin, key);
      if (typeof member === "object" && member !== null)
        visits.push({ holder: member, twin: digits, parent: visit, key });
      if (typeof member !== "number" || typeof digits !== "string") continue;
      if (!firstByRoot.has(root)) firstByRoot.set(root, { path: pathOf(visit, key), digits });
      if (!Number.isFinite(member)) Reflect.set(holder, key, digits);
      digitsByHolder.set(holder, (digitsByHolder.get(holder) ?? new Map()).set(key, digits));
    }
  }
}

function pathOf(last: Visit, lastKey: string): Path {
  const path: (string | number)[] = [];
  let key: string | undefined = lastKey;
  for (let visit: Visit | undefined = last; visit && key !== undefined; visit = visit.parent) {
    path.push(Array.isArray(visit.holder) ? Number(key) : key);
    key = visit.key;
  }
  return path.reverse();
}
