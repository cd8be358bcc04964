import { describe, isDict, isNumeric, own, Struct, type Value } from "./value.ts";

/** `.name`: nil if an object lacks the key, an error on anything that has no keys. */
export function field(from: Value, name: string): Value {
  return isDict(from) ? (own(from, name) ?? null) : invoke(from, name, []);
}

export function invoke(receiver: Value, method: string, args: Value[]): Value {
  const result = receiver instanceof Struct ? receiver.invoke(method, args) : undefined;
  if (result !== undefined) return result;
  if (args.length > 0) throw new Error(`.${method} is not a function, so it takes no arguments`);
  const advice = receiver === null ? '; test the parent with "with", or use "dig"' : "";
  throw new Error(`cannot read "${method}" of ${describe(receiver)}${advice}`);
}

/** One step of `index`: an object's key, a list's item or a string's byte. */
export function item(from: Value, key: Value): Value {
  if (isDict(from) && typeof key === "string") return own(from, key) ?? null;
  if ((Array.isArray(from) || typeof from === "string") && isNumeric(key) && Number.isInteger(Number(key))) {
    const items = typeof from === "string" ? Buffer.from(from) : from;
    const found = items[Number(key)];
    if (found === undefined) throw new Error(`index ${key} is out of range: the length is ${items.length}`);
    return typeof from === "string" ? BigInt(Number(found)) : found;
  }
  throw new Error(`cannot index ${describe(from)} with ${describe(key)}`);
}
