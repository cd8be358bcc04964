import { compareStrings } from "../go/bytes.ts";
import { describe, isNumeric, Struct, sortedEntries, type Value } from "../value.ts";
import { type FunctionTable, light, takes, takesAtLeast } from "./signature.ts";

export const COMPARISONS: FunctionTable = {
  eq: light(takesAtLeast(2, (a, b, ...others) => equals(a, b) || others.some((other) => equals(a, other)))),
  ne: light(takes(2, (a, b) => !equals(a, b))),
  lt: light(takes(2, (a, b) => order(a, b) < 0)),
  le: light(takes(2, (a, b) => order(a, b) <= 0)),
  gt: light(takes(2, (a, b) => order(a, b) > 0)),
  ge: light(takes(2, (a, b) => order(a, b) >= 0)),
  deepEqual: takes(2, (a, b) => fingerprint(a) === fingerprint(b)),
};

function equals(a: Value, b: Value): boolean {
  if (a === null || b === null || (typeof a === typeof b && typeof a !== "object")) return a === b;
  if (isNumeric(a) && isNumeric(b)) return order(a, b) === 0;
  if (a instanceof Struct && b instanceof Struct) return fingerprint(a) === fingerprint(b);
  if (isNumeric(asLongInteger(a)) && isNumeric(asLongInteger(b))) return order(a, b) === 0;
  throw new Error(`cannot compare ${describe(a)} with ${describe(b)}; ${adviceFor(a, b)}`);
}

function adviceFor(a: Value, b: Value): string {
  const other = typeof a === "string" ? b : typeof b === "string" ? a : undefined;
  if (typeof other === "boolean") return `text, such as metadata, is compared with "${other}" in quotes`;
  if (other !== undefined && isNumeric(other)) return "convert the string with float64";
  return "use deepEqual";
}

/** A packet's integer that a float would round is read as its digits, and must still compare with numbers. */
function asLongInteger(value: Value): Value {
  return typeof value === "string" && /^-?[1-9]\d{15,39}$/.test(value) ? BigInt(value) : value;
}

function order(left: Value, right: Value): number {
  if (typeof left === "string" && typeof right === "string") return compareStrings(left, right);
  const a = asLongInteger(left);
  const b = asLongInteger(right);
  if (!isNumeric(a) || !isNumeric(b)) {
    throw new Error(
      `cannot order ${describe(a)} and ${describe(b)}; both must be numbers, or both strings. Text, such as metadata, becomes a number with float64`,
    );
  }
  if (a < b) return -1;
  if (a > b) return 1;
  return a >= b ? 0 : Number.NaN;
}

/** Equal exactly for deeply equal values, so that `uniq` and `without` need not compare every pair. */
export function fingerprint(value: Value): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "number" && Number.isInteger(value)) return String(BigInt(value));
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof Struct) return `${value.typeName}(${value})`;
  if (Array.isArray(value)) return `[${value.map(fingerprint).join()}]`;
  return `{${sortedEntries(value).map(fingerprint).join()}}`;
}
