import { Context } from "./compile/context.ts";
import { type Conversions, compileProgram, type Program } from "./compile/program.ts";
import { Rendering } from "./compile/rendering.ts";
import type { Json, JsonObject } from "./json.ts";
import { checkOutput, checkSize, MAX_NESTING } from "./limits.ts";
import type { CompileOptions, Root, Template } from "./template.ts";
import { TemplateError, type ValuePath } from "./template-error.ts";
import { asJson } from "./value.ts";

const WRAPPER = "$bubuTemplate";
const WRAPPER_VARIABLES = "$bubuTemplateVars";

const TO_JSON: Conversions<Json> = {
  text: (output) => output,
  value(value, rendering, copied) {
    // Data passed along whole is as large as its packet, which has a limit of its own.
    if (copied) return asJson(value);
    if (typeof value === "string") return checkOutput(value);
    checkSize(rendering.weigh(value));
    return asJson(value);
  },
  keepsSpace: false,
};

interface Compilation {
  options: CompileOptions;
  roots: Set<Root>;
}

/** Compiles every string in `value` that holds `{{`. Keys are never templates. */
export function compileValue(value: Json, options: CompileOptions = {}): Template<Json> {
  const roots = new Set<Root>();
  const program = compilePart(value, [], { options, roots });
  return { roots, render: (scope) => program(new Rendering(scope)) };
}

/** Whether the mapping is replaced whole by a template's value, whatever other keys it has. */
export function isWrappedTemplate(value: object): boolean {
  return Object.hasOwn(value, WRAPPER);
}

function compilePart(value: Json, path: ValuePath, compilation: Compilation): Program<Json> {
  if (path.length > MAX_NESTING) throw shapeError(`nested more than ${MAX_NESTING} levels deep`, path);
  if (typeof value === "string" && value.includes("{{")) return compileString(value, path, compilation);
  if (typeof value !== "object" || value === null) return () => value;
  if (Array.isArray(value)) {
    const items = value.map((item, index) => compilePart(item, [...path, index], compilation));
    return (rendering) => items.map((item) => item(rendering));
  }
  if (isWrappedTemplate(value)) return compileWrapper(value, path, compilation);
  const fields = Object.entries(value).map(([key, item]) => ({
    key,
    program: compilePart(item, [...path, key], compilation),
  }));
  return (rendering) => Object.fromEntries(fields.map(({ key, program }) => [key, program(rendering)]));
}

function compileString(
  source: string,
  path: ValuePath,
  { options, roots }: Compilation,
  extras: string[] = [],
): Program<Json> {
  return compileProgram(new Context({ source, path }, options, roots, extras), TO_JSON);
}

function compileWrapper(wrapper: JsonObject, path: ValuePath, compilation: Compilation): Program<Json> {
  const source = wrapper[WRAPPER];
  const variables = wrapper[WRAPPER_VARIABLES] ?? {};
  if (typeof source !== "string") throw shapeError(`${WRAPPER} must be a string`, [...path, WRAPPER]);
  if (typeof variables !== "object" || Array.isArray(variables)) {
    throw shapeError(`${WRAPPER_VARIABLES} must be an object`, [...path, WRAPPER_VARIABLES]);
  }
  const parts = Object.entries(variables).map(([name, value]) =>
    compilePart(value, [...path, WRAPPER_VARIABLES, name], compilation),
  );
  const program = compileString(source, [...path, WRAPPER], compilation, Object.keys(variables));
  return (rendering) => {
    // All are rendered before any is stored, because their own templates use the same slots.
    const values = parts.map((part) => part(rendering));
    for (const [slot, value] of values.entries()) rendering.variables[slot] = value;
    return program(rendering);
  };
}

function shapeError(reason: string, path: ValuePath): TemplateError {
  return new TemplateError(reason, { source: "", path });
}
