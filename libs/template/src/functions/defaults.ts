import { isTruthy } from "../value.ts";
import { type FunctionTable, light, mismatch, onText, takes, takesAtLeast } from "./signature.ts";

export const DEFAULTS: FunctionTable = {
  default: light(takesAtLeast(1, (fallback, given = null) => (isTruthy(given) ? given : fallback))),
  empty: light(takes(1, (value) => !isTruthy(value))),
  exists: light(takes(1, (value) => value !== null)),
  coalesce: light(takesAtLeast(0, (...values) => values.find(isTruthy) ?? null)),
  all: light(takesAtLeast(0, (...values) => values.every(isTruthy))),
  any: light(takesAtLeast(0, (...values) => values.some(isTruthy))),
  sample: light(takes(1, (value) => value)),
  ternary: light(
    takes(3, (yes, no, test) => {
      if (typeof test !== "boolean") throw mismatch("a bool", test);
      return test ? yes : no;
    }),
  ),
  fail: onText((message) => {
    throw new Error(message);
  }),
};
