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
  const advice = typeof a === typeof b ? "use deepEqual" : "convert one with toString, int or float64";
  throw new Error(`cannot compare ${describe(a)} with ${describe(b)}; ${advice}`);
}

function order(a: Value, b: Value): number {
  if (typeof a === "string" && typeof b === "string") return compareStrings(a, b);
  if (!isNumeric(a) || !isNumeric(b)) {
    throw new Error(`cannot order ${describe(a)} and ${describe(b)}; both must be numbers, or both strings`);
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
