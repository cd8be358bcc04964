import { WeirError } from "../weir-error.ts";
import { encodeJson } from "./json.ts";

/** The most that a checkpoint or a result may take. */
const MAX_VALUE_BYTES: number = 16 * 1024 * 1024;

interface NonJsonValue {
  path: string;
  found: string;
}

/** Like `encodeJson`, but it also refuses what JSON would drop or turn into `{}` or `null` without a word. */
export function encodeExactly(what: string, value: unknown): Uint8Array {
  // Encoding comes first because it refuses cycles, which the search below would follow for ever.
  const json = encodeJson(what, value);
  if (json.length > MAX_VALUE_BYTES) {
    throw new WeirError(
      "invalid_argument",
      `The ${what} is ${json.length} bytes of JSON, and the limit is ${MAX_VALUE_BYTES}. Store the data elsewhere and keep its address.`,
    );
  }
  const nonJson = findNonJson(value ?? null);
  if (!nonJson) return json;
  throw new WeirError(
    "invalid_argument",
    `The ${what} is not JSON: ${what}${nonJson.path} is ${nonJson.found}. Use plain objects, arrays, strings, finite numbers, booleans and null.`,
  );
}

function findNonJson(value: unknown): NonJsonValue | undefined {
  if (typeof value === "string" || typeof value === "boolean" || value === null) return undefined;
  if (typeof value === "number") return Number.isFinite(value) ? undefined : nonJsonOf(String(value));
  if (typeof value !== "object") return nonJsonOf(value === undefined ? "undefined" : `a ${typeof value}`);
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const nonJson = findNonJson(value[index]);
      if (nonJson) return { ...nonJson, path: `[${index}]${nonJson.path}` };
    }
    return undefined;
  }
  if (value instanceof Date && Number.isNaN(value.getTime())) return nonJsonOf("an invalid Date");
  // An object with toJSON, such as a Date, has said how it wants to be written. A Buffer would not come back.
  if ("toJSON" in value && typeof value.toJSON === "function" && !ArrayBuffer.isView(value))
    return findNonJson(value.toJSON());
  const tag = Object.prototype.toString.call(value);
  if (tag !== "[object Object]") return nonJsonOf(`of type ${tag.slice("[object ".length, -1)}`);
  for (const [key, member] of Object.entries(value)) {
    // JSON drops a property whose value is undefined, but it reads back as undefined, so nothing is lost.
    const nonJson = member === undefined ? undefined : findNonJson(member);
    if (nonJson) return { ...nonJson, path: `.${key}${nonJson.path}` };
  }
  return undefined;
}

function nonJsonOf(found: string): NonJsonValue {
  return { path: "", found };
}
