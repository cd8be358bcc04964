import { compareStrings } from "./go/bytes.ts";
import type { Json } from "./json.ts";
import { checkNesting } from "./limits.ts";

/** What a template computes with. A `number` is Go's float64, as all JSON numbers are; a `bigint` is its int. */
export type Value = null | boolean | number | bigint | string | Value[] | Dict | Struct;

export type Dict = { [key: string]: Value };

/** A Go value with methods: a time or a version. Templates reach it through `invoke` alone. */
export abstract class Struct {
  abstract readonly typeName: string;
  /** Undefined if there is no such method. */
  abstract invoke(method: string, args: Value[]): Value | undefined;
  abstract toString(): string;
  abstract toJSON(): string;
}

export function isDict(value: Value): value is Dict {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Struct);
}

export function isNumeric(value: Value): value is number | bigint {
  return typeof value === "number" || typeof value === "bigint";
}

/** Every read of a key that a template chose goes through here, so none reaches a prototype. */
export function own(dict: Dict, key: string): Value | undefined {
  return Object.hasOwn(dict, key) ? dict[key] : undefined;
}

export function sortedEntries(dict: Dict): [string, Value][] {
  return Object.entries(dict).sort(([a], [b]) => compareStrings(a, b));
}

export function isTruthy(value: Value): boolean {
  if (typeof value !== "object") return value !== false && value !== "" && value !== 0 && value !== 0n;
  if (value === null) return false;
  if (Array.isArray(value)) return value.length > 0;
  return value instanceof Struct || Object.keys(value).length > 0;
}

/** The type as Go spells it. */
export function goType(value: Value): string {
  if (value === null) return "<nil>";
  if (typeof value === "string") return "string";
  if (typeof value === "boolean") return "bool";
  if (typeof value === "number") return "float64";
  if (typeof value === "bigint") return "int";
  if (Array.isArray(value)) return "[]interface {}";
  return value instanceof Struct ? value.typeName : "map[string]interface {}";
}

/** The type in an error's words. */
export function describe(value: Value): string {
  if (value === null) return "nil";
  if (isNumeric(value)) return `the number ${value}`;
  if (Array.isArray(value)) return "a list";
  return isDict(value) ? "an object" : `a ${goType(value)}`;
}

/** A string of its digits, if a JSON number would be written with others. */
function integerAsJson(value: bigint): number | string {
  const digits = String(value);
  return String(Number(value)) === digits ? Number(value) : digits;
}

export function asJson(value: Value, depth = 0): Json {
  checkNesting(depth);
  if (typeof value === "bigint") return integerAsJson(value);
  if (typeof value === "number" && !Number.isFinite(value)) throw new Error(`JSON cannot hold ${value}`);
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof Struct) return value.toJSON();
  if (Array.isArray(value)) return value.map((item) => asJson(item, depth + 1));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, asJson(item, depth + 1)]));
}
