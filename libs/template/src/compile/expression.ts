import { findFunction } from "../functions/catalogue.ts";
import type { Call } from "../functions/signature.ts";
import { checkSize } from "../limits.ts";
import { field, invoke, item } from "../selection.ts";
import type { Expression, ExpressionOf } from "../syntax/tree.ts";
import { locate } from "../template-error.ts";
import { isTruthy, type Value } from "../value.ts";
import type { Context, Evaluate } from "./context.ts";

export function compileExpression(node: Expression, context: Context): Evaluate {
  if (isScope(node, context)) return compileWholeScope(node.at, context);
  switch (node.kind) {
    case "literal": {
      const { value } = node;
      return () => value;
    }
    case "dot":
      return (_, dot) => dot;
    case "variable": {
      const slot = context.slotOf(node.name, node.at);
      return (rendering) => rendering.variables[slot] ?? null;
    }
    case "path":
      return compilePath(node, context);
    case "call":
      return compileCall(node, context);
    case "method": {
      const { name } = node;
      const args = [node.receiver, ...node.args].map((arg) => compileExpression(arg, context));
      return compileWeighed(node, args, (receiver, ...rest) => invoke(receiver, name, rest), context);
    }
    case "binding":
      return compileBinding(node, context);
  }
}

export function isScope(node: Expression, context: Context): boolean {
  return node.kind === "dot" ? context.dotIsScope : node.kind === "variable" && node.name === "$";
}

export function slotsOf({ names, declares, at }: ExpressionOf<"binding">, context: Context): number[] {
  return names.map((name) => (declares ? context.declare(name) : context.slotOf(name, at)));
}

function compileBinding(node: ExpressionOf<"binding">, context: Context): Evaluate {
  const evaluate = compileExpression(node.value, context);
  const [slot = 0] = slotsOf(node, context);
  return (rendering, dot) => {
    const value = evaluate(rendering, dot);
    rendering.variables[slot] = value;
    return value;
  };
}

function compileWholeScope(at: number, context: Context): Evaluate {
  const parts = context.topLevelNames.map((name) => ({ name, read: context.topLevel(name, at) }));
  return (rendering) => Object.fromEntries(parts.map(({ name, read }) => [name, read(rendering, null)]));
}

function compilePath(node: ExpressionOf<"path">, context: Context): Evaluate {
  const { at, base } = node;
  const fromScope = isScope(base, context) && node.keys.length > 0;
  const start = fromScope ? context.topLevel(String(node.keys[0]), at) : compileExpression(base, context);
  const keys = fromScope ? node.keys.slice(1) : node.keys;
  const { origin } = context;
  return (rendering, dot) => {
    try {
      let value = start(rendering, dot);
      for (const key of keys) value = typeof key === "string" ? field(value, key) : item(value, key);
      return value;
    } catch (thrown) {
      throw locate(thrown, origin, at);
    }
  };
}

function compileCall(node: ExpressionOf<"call">, context: Context): Evaluate {
  const { name, at } = node;
  if (name === "and" || name === "or") return compileShortCircuit(node, context);
  const { origin } = context;
  const found = findFunction(name, node.args.length, context.deterministic);
  if (typeof found === "string") throw context.error(found, at);
  const args = node.args.map((arg) => compileExpression(arg, context));
  const { call } = found;
  if (!found.light) return compileWeighed(node, args, call, context);

  // One and two arguments cover nearly every condition, and need no array.
  const [first, second] = args;
  let apply: Evaluate = (rendering, dot) => call(...args.map((arg) => arg(rendering, dot)));
  if (first && args.length === 1) apply = (rendering, dot) => call(first(rendering, dot));
  if (first && second && args.length === 2) {
    apply = (rendering, dot) => call(first(rendering, dot), second(rendering, dot));
  }
  return (rendering, dot) => {
    try {
      rendering.spend(args.length);
      return apply(rendering, dot);
    } catch (thrown) {
      throw locate(thrown, origin, at, `${name}: `);
    }
  };
}

function compileWeighed(
  { name, at }: ExpressionOf<"call" | "method">,
  args: Evaluate[],
  call: Call,
  { origin }: Context,
): Evaluate {
  return (rendering, dot) => {
    try {
      const values = args.map((arg) => arg(rendering, dot));
      for (const value of values) rendering.weigh(value);
      const result = call(...values);
      checkSize(rendering.weigh(result));
      return result;
    } catch (thrown) {
      throw locate(thrown, origin, at, `${name}: `);
    }
  };
}

/** `and` and `or` are not in the catalogue, because they stop evaluating once the answer is known. */
function compileShortCircuit(node: ExpressionOf<"call">, context: Context): Evaluate {
  if (node.args.length === 0)
    throw context.error(`${node.name} takes at least 1 argument, but got 0`, node.at);
  const args = node.args.map((arg) => compileExpression(arg, context));
  const stopsAt = node.name === "or";
  return (rendering, dot) => {
    let value: Value = null;
    for (const arg of args) {
      rendering.spend(1);
      value = arg(rendering, dot);
      if (isTruthy(value) === stopsAt) break;
    }
    return value;
  };
}
