import { goType, isDict, isNumeric, Struct, type Value } from "../value.ts";
import { type FunctionTable, light, takes, text } from "./signature.ts";

export const TYPES: FunctionTable = {
  typeOf: light(takes(1, goType)),
  typeIs: light(takes(2, (name, value) => isNamed(text(name), goType(value)))),
  typeIsLike: light(
    takes(2, (name, value) => isNamed(text(name), goType(value)) || `*${name}` === goType(value)),
  ),
  kindOf: light(takes(1, kindOf)),
  kindIs: light(takes(2, (name, value) => isNamed(text(name), kindOf(value)))),
  type_of: light(takes(1, jsonType)),
};

/** There is one integer type here, and it answers to both of Go's names. */
function isNamed(wanted: string, actual: string): boolean {
  return wanted === actual || (wanted === "int64" && actual === "int");
}

function kindOf(value: Value): string {
  if (value === null) return "invalid";
  if (Array.isArray(value)) return "slice";
  if (value instanceof Struct) return value.typeName.startsWith("*") ? "ptr" : "struct";
  return isDict(value) ? "map" : goType(value);
}

function jsonType(value: Value): string {
  if (value === null) return "null";
  if (isNumeric(value)) return "number";
  if (Array.isArray(value)) return "array";
  return typeof value === "object" ? "object" : goType(value);
}
