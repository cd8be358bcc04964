import { WeirError } from "../weir-error.ts";
import { encodeJson } from "./json.ts";

/** The most that a checkpoint or a result may take. */
const MAX_VALUE_BYTES: number = 16 * 1024 * 1024;

interface Flaw {
  path: string;
  found: string;
}

/** Like `encodeJson`, but it also refuses what JSON would drop or turn into `{}` or `null` without a word. */
export function encodeExactly(what: string, value: unknown): Uint8Array {
  // First, because it refuses cycles, which the search below would follow for ever.
  const json = encodeJson(what, value);
  if (json.length > MAX_VALUE_BYTES) {
    throw new WeirError(
      "invalid_argument",
      `The ${what} is ${json.length} bytes of JSON, and the limit is ${MAX_VALUE_BYTES}. Store the data elsewhere and keep its address.`,
    );
  }
  const flaw = findFlaw(value ?? null);
  if (!flaw) return json;
  throw new WeirError(
    "invalid_argument",
    `The ${what} is not JSON: ${what}${flaw.path} is ${flaw.found}. Use plain objects, arrays, strings, finite numbers, booleans and null.`,
  );
}

function findFlaw(value: unknown): Flaw | undefined {
  if (typeof value === "string" || typeof value === "boolean" || value === null) return undefined;
  if (typeof value === "number") return Number.isFinite(value) ? undefined : flawOf(String(value));
  if (typeof value !== "object") return flawOf(value === undefined ? "undefined" : `a ${typeof value}`);
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const flaw = findFlaw(value[index]);
      if (flaw) return { ...flaw, path: `[${index}]${flaw.path}` };
    }
    return undefined;
  }
  if (value instanceof Date && Number.isNaN(value.getTime())) return flawOf("an invalid Date");
  // An object with toJSON, such as a Date, has said how it wants to be written. A Buffer would not come back.
  if ("toJSON" in value && typeof value.toJSON === "function" && !ArrayBuffer.isView(value))
    return findFlaw(value.toJSON());
  const tag = Object.prototype.toString.call(value);
  if (tag !== "[object Object]") return flawOf(`of type ${tag.slice("[object ".length, -1)}`);
  for (const [key, member] of Object.entries(value)) {
    // A property that is left out reads as undefined again.
    const flaw = member === undefined ? undefined : findFlaw(member);
    if (flaw) return { ...flaw, path: `.${key}${flaw.path}` };
  }
  return undefined;
}

function flawOf(found: string): Flaw {
  return { path: "", found };
}
