// The one way in which a user's value becomes JSON. It also runs in a browser.
import { digitsAt, stringifyExactly } from "@weir/documents/long-integers";
import { messageOf } from "@weir/tasks";
import { WeirError } from "./weir-error.ts";

/** JSON that is text already. As a whole payload it is sent unchanged. */
export class JsonText {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export interface JsonRules {
  /** For what a turn commits. A Buffer has toJSON, but is read back as an object of numbers. */
  refuseBuffers?: boolean;
}

interface Search extends JsonRules {
  /** Set once the search has met an integer whose digits `JSON.stringify` rounds. */
  longInteger: boolean;
}

interface NonJsonValue {
  path: string;
  found: string;
  advice: string;
}

const USE_JSON = "Use plain objects, arrays, strings, finite numbers, booleans and null.";
const USE_TEXT = "Send it as text, such as base64.";
const ADVICE_BY_TYPE = new Map([
  ["Map", "Convert it with Object.fromEntries."],
  ["Set", "Convert it with Array.from."],
  ["Promise", "Await it first."],
  ["Error", "Send its message."],
  ["ArrayBuffer", USE_TEXT],
]);

/**
 * The JSON of `value`. Throws `invalid_argument`, with the path, for what JSON would drop or turn into `{}` or `null`.
 * `what` names the value in that error.
 */
export function jsonTextOf(what: string, value: unknown, { refuseBuffers }: JsonRules = {}): string {
  if (value instanceof JsonText) return value.text;
  const search: Search = { refuseBuffers, longInteger: false };
  let nonJson: NonJsonValue | undefined;
  try {
    // Writing comes first because it refuses cycles, which the search would follow for ever.
    const text = JSON.stringify(value ?? null);
    nonJson = findNonJson(value ?? null, "", search);
    if (!nonJson) return search.longInteger ? stringifyExactly(value) : text;
  } catch (cause) {
    // The engine's refusal of a bigint has no path.
    if (cause instanceof TypeError && /serialize (a )?BigInt|BigInt value/.test(cause.message))
      nonJson = findNonJson(value, "", search);
    if (!nonJson)
      throw new WeirError("invalid_argument", `The ${what} is not JSON: ${messageOf(cause)}`, { cause });
  }
  const { path, found, advice } = nonJson;
  throw new WeirError("invalid_argument", `The ${what} is not JSON: ${what}${path} is ${found}. ${advice}`);
}

/** A copy of a signal's or a message's metadata. Spreading a Map or Headers would give no entries. */
export function copyMetadata(metadata: Record<string, string> | undefined): Record<string, string> {
  if (metadata === undefined || metadata === null) return {};
  const type = typeNameOf(metadata);
  if (type === "Object") return { ...metadata };
  throw new WeirError("invalid_argument", `The metadata is of type ${type}. Give a plain object of strings.`);
}

function findNonJson(given: unknown, key: string | number, search: Search): NonJsonValue | undefined {
  if (typeof given === "string" || typeof given === "boolean" || given === null) return undefined;
  if (typeof given === "number") return Number.isFinite(given) ? undefined : nonJsonOf(String(given));
  if (given === undefined) return nonJsonOf("undefined");
  const { toJSON }: { toJSON?: unknown } = Object(given);
  if (typeof toJSON !== "function") return findInside(given, search);
  // It has said how it wants to be written.
  if (given instanceof Date && Number.isNaN(given.getTime())) return nonJsonOf("an invalid Date");
  if (search.refuseBuffers && ArrayBuffer.isView(given)) return findInside(given, search);
  const written: unknown = toJSON.call(given, String(key));
  if (typeof written === "object" && written !== null) return findInside(written, search);
  // An object leaves such a property out, as it does any that is undefined.
  return written === undefined && typeof key === "string" && key !== ""
    ? undefined
    : findNonJson(written, key, search);
}

function findInside(value: unknown, search: Search): NonJsonValue | undefined {
  if (typeof value === "bigint")
    return nonJsonOf("a BigInt", "Convert it with String, which keeps its digits.");
  if (typeof value !== "object" || value === null) return nonJsonOf(`a ${typeof value}`);
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const nonJson = findInMember(value, index, value[index], search);
      if (nonJson) return { ...nonJson, path: `[${index}]${nonJson.path}` };
    }
    return undefined;
  }
  const isPlain = Object.getPrototypeOf(value) === Object.prototype;
  const type = isPlain ? "Object" : typeNameOf(value);
  if (type === "String" || type === "Number" || type === "Boolean")
    return findNonJson(value.valueOf(), "", search);
  const lost = isPlain ? undefined : lostInstance(value, type);
  if (lost) return lost;
  for (const key of Object.keys(value)) {
    const member: unknown = Reflect.get(value, key);
    // JSON drops a property whose value is undefined, but it reads back as undefined, so nothing is lost.
    const nonJson = member === undefined ? undefined : findInMember(value, key, member, search);
    if (nonJson) return { ...nonJson, path: `.${key}${nonJson.path}` };
  }
  return undefined;
}

/** An instance of a class passes if its own fields are all that it holds, as far as can be seen from outside. */
function lostInstance(value: object, type: string): NonJsonValue | undefined {
  if (ArrayBuffer.isView(value)) return nonJsonOf(`of type ${type}`, USE_TEXT);
  const hasFields = Object.keys(value).length > 0;
  if (ADVICE_BY_TYPE.has(type) || (type !== "Object" && !hasFields))
    return nonJsonOf(`of type ${type}`, ADVICE_BY_TYPE.get(type));
  if (hasFields) return undefined;
  const members = Object.entries(Object.getOwnPropertyDescriptors(Object.getPrototypeOf(value) ?? {}));
  const hasGetters = members.some(([name, { get }]) => get && name !== "__proto__");
  return hasGetters
    ? nonJsonOf("an instance with getters and no fields", "Give its class a toJSON.")
    : undefined;
}

function findInMember(
  holder: object,
  key: string | number,
  member: unknown,
  search: Search,
): NonJsonValue | undefined {
  if (typeof member === "number" && Math.abs(member) > Number.MAX_SAFE_INTEGER)
    search.longInteger ||= digitsAt(holder, String(key)) !== undefined;
  return findNonJson(member, key, search);
}

function typeNameOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

function nonJsonOf(found: string, advice: string = USE_JSON): NonJsonValue {
  return { path: "", found, advice };
}
