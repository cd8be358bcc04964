import { compareStrings, fromBytes, toBytes } from "../go/bytes.ts";
import { display } from "../go/print.ts";
import { isTruthy, type Value } from "../value.ts";
import { fingerprint } from "./comparisons.ts";
import { type FunctionTable, integer, light, list, takes, takesAtLeast } from "./signature.ts";
import { toStrings } from "./strings.ts";

export const LISTS: FunctionTable = {
  list: takesAtLeast(0, (...items) => items),
  first: light(takes(1, (items) => list(items)[0] ?? null)),
  last: light(takes(1, (items) => list(items).at(-1) ?? null)),
  rest: takes(1, (items) => list(items).slice(1)),
  initial: takes(1, (items) => list(items).slice(0, -1)),
  append: takes(2, (items, item) => [...list(items), item]),
  prepend: takes(2, (items, item) => [item, ...list(items)]),
  concat: takesAtLeast(0, (...lists) => lists.flatMap(list)),
  reverse: takes(1, (items) => list(items).toReversed()),
  compact: takes(1, (items) => list(items).filter(isTruthy)),
  uniq: takes(1, (items) => [...new Map(list(items).map((item) => [fingerprint(item), item])).values()]),
  without: takesAtLeast(1, (items, ...unwanted) => {
    const prints = new Set(unwanted.map(fingerprint));
    return list(items).filter((item) => !prints.has(fingerprint(item)));
  }),
  has: takes(2, (wanted, items) =>
    list(items ?? [])
      .map(fingerprint)
      .includes(fingerprint(wanted)),
  ),
  sortAlpha: takes(1, (items) =>
    Array.isArray(items) ? toStrings(items).sort(compareStrings) : [display(items)],
  ),
  slice: { minArgs: 1, maxArgs: 3, call: slice },
};

function slice(from: Value, ...bounds: Value[]): Value {
  const items = typeof from === "string" ? toBytes(from) : list(from);
  if (Array.isArray(items) && items.length === 0) return null;
  const [start = 0, end = items.length] = bounds.map(integer);
  if (start < 0 || start > end || end > items.length) {
    throw new Error(`${start} to ${end} is out of range: the length is ${items.length}`);
  }
  return typeof items === "string" ? fromBytes(items.slice(start, end)) : items.slice(start, end);
}
