import { type Dict, describe, isDict, isNumeric, type Value } from "../value.ts";

export type Call = (...args: Value[]) => Value;

export interface TemplateFunction {
  minArgs: number;
  maxArgs: number;
  call: Call;
  /** It only tests or selects, so its arguments and result need no weighing against the limits. */
  light?: boolean;
  /** What a deterministic template calls instead; null if it may not use the function at all. */
  deterministic?: Call | null;
}

export type FunctionTable = Record<string, TemplateFunction>;

export function takes(count: number, call: Call): TemplateFunction {
  return { minArgs: count, maxArgs: count, call };
}

export function takesAtLeast(count: number, call: Call): TemplateFunction {
  return { minArgs: count, maxArgs: Number.POSITIVE_INFINITY, call };
}

export function light(definition: TemplateFunction): TemplateFunction {
  return { ...definition, light: true };
}

export function unrepeatable(definition: TemplateFunction): TemplateFunction {
  return { ...definition, deterministic: null };
}

/** A function of one string. */
export function onText(call: (text: string) => Value): TemplateFunction {
  return takes(1, (value) => call(text(value)));
}

export function mismatch(expected: string, value: Value): Error {
  return new Error(`expected ${expected}, got ${describe(value)}`);
}

export function text(value: Value): string {
  if (typeof value !== "string") throw mismatch("a string", value);
  return value;
}

/** A whole JSON number counts too, or no count could come from the scope. */
export function integer(value: Value): number {
  if (!isNumeric(value) || !Number.isInteger(Number(value))) throw mismatch("an integer", value);
  return Number(value);
}

export function list(value: Value): Value[] {
  if (!Array.isArray(value)) throw mismatch("a list", value);
  return value;
}

/** Nil is an empty object, as Go's nil map is. */
export function dict(value: Value): Dict {
  if (value === null) return {};
  if (!isDict(value)) throw mismatch("an object", value);
  return value;
}
