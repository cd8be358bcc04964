import { display } from "../go/print.ts";
import { type Dict, own, sortedEntries, type Value } from "../value.ts";
import { dict, type FunctionTable, light, takes, takesAtLeast, text } from "./signature.ts";

// Objects are built with `Object.fromEntries`, for which `__proto__` is a key like any other.
export const DICTS: FunctionTable = {
  dict: takesAtLeast(0, (...flat) => {
    const entries: [string, Value][] = [];
    for (let index = 0; index < flat.length; index += 2) {
      const [key = null, value = ""] = flat.slice(index, index + 2);
      entries.push([display(key), value]);
    }
    return Object.fromEntries(entries);
  }),
  get: light(
    takes(2, (from, key) => {
      const found = own(dict(from), text(key));
      return found === undefined ? "" : found;
    }),
  ),
  hasKey: light(takes(2, (from, key) => own(dict(from), text(key)) !== undefined)),
  dig: light(takesAtLeast(3, dig)),
  pluck: takesAtLeast(1, (key, ...dicts) =>
    dicts.map((from) => own(dict(from), text(key))).filter((found) => found !== undefined),
  ),
  keys: takesAtLeast(0, (...dicts) => dicts.flatMap((from) => sortedEntries(dict(from)).map(([key]) => key))),
  values: takes(1, (from) => sortedEntries(dict(from)).map(([, value]) => value)),
  pick: takesAtLeast(1, (from, ...keys) => filterKeys(dict(from), keys, true)),
  omit: takesAtLeast(1, (from, ...keys) => filterKeys(dict(from), keys, false)),
};

function filterKeys(from: Dict, keys: Value[], keep: boolean): Dict {
  const named = new Set(keys.map(text));
  return Object.fromEntries(Object.entries(from).filter(([key]) => named.has(key) === keep));
}

/** `dig KEY... FALLBACK OBJECT` */
function dig(...args: Value[]): Value {
  const [fallback = null, from = null] = args.slice(-2);
  let value = from;
  for (const key of args.slice(0, -2)) {
    const found = own(dict(value), text(key));
    if (found === undefined) return fallback;
    value = found;
  }
  return value;
}
