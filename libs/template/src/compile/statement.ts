import { display } from "../go/print.ts";
import type { Statement, StatementOf } from "../syntax/tree.ts";
import { locate } from "../template-error.ts";
import { describe, isDict, isTruthy, sortedEntries, type Value } from "../value.ts";
import type { Context } from "./context.ts";
import { compileExpression, slotsOf } from "./expression.ts";
import type { Rendering } from "./rendering.ts";

type Flow = "next" | "break" | "continue";

type Execute = (rendering: Rendering, dot: Value) => Flow;

export function compileBody(nodes: Statement[], context: Context): Execute {
  const statements = nodes.map((node) => ({ at: node.at, execute: compileStatement(node, context) }));
  const { origin } = context;
  return (rendering, dot) => {
    for (const { at, execute } of statements) {
      try {
        rendering.spend(1);
        const flow = execute(rendering, dot);
        if (flow !== "next") return flow;
      } catch (thrown) {
        throw locate(thrown, origin, at);
      }
    }
    return "next";
  };
}

/** An action's value as text. */
export function printed(value: Value, rendering: Rendering): string {
  if (value === null) return "<no value>";
  if (typeof value === "object") rendering.weigh(value);
  return display(value);
}

function compileStatement(node: Statement, context: Context): Execute {
  switch (node.kind) {
    case "text":
      return (rendering) => {
        rendering.write(node.text);
        return "next";
      };
    case "action": {
      const evaluate = compileExpression(node.expression, context);
      const prints = node.expression.kind !== "binding";
      return (rendering, dot) => {
        const value = evaluate(rendering, dot);
        if (prints) rendering.write(printed(value, rendering));
        return "next";
      };
    }
    case "choice":
      return context.block(false, () => compileChoice(node, context));
    case "range":
      return context.block(false, () => compileRange(node, context));
    default:
      return () => node.kind;
  }
}

function compileChoice(node: StatementOf<"choice">, context: Context): Execute {
  const branches = node.branches.map(({ keyword, test, body }) => ({
    rebindsDot: keyword === "with",
    test: compileExpression(test, context),
    body: context.block(keyword === "with", () => compileBody(body, context)),
  }));
  const otherwise = compileBody(node.otherwise, context);
  return (rendering, dot) => {
    for (const { rebindsDot, test, body } of branches) {
      rendering.spend(1);
      const value = test(rendering, dot);
      if (isTruthy(value)) return body(rendering, rebindsDot ? value : dot);
    }
    return otherwise(rendering, dot);
  };
}

function compileRange(node: StatementOf<"range">, context: Context): Execute {
  const { over } = node;
  const evaluate = compileExpression(over.kind === "binding" ? over.value : over, context);
  const slots = over.kind === "binding" ? slotsOf(over, context) : [];
  const [itemSlot, keySlot] = slots.toReversed();
  const body = context.block(true, () => compileBody(node.body, context));
  const otherwise = compileBody(node.otherwise, context);
  return (rendering, dot) => {
    const collection = evaluate(rendering, dot);
    for (const slot of slots) rendering.variables[slot] = collection;
    let empty = true;
    for (const [key, item] of entriesOf(collection, rendering)) {
      empty = false;
      rendering.spend(1);
      if (keySlot !== undefined) rendering.variables[keySlot] = key;
      if (itemSlot !== undefined) rendering.variables[itemSlot] = item;
      if (body(rendering, item) === "break") break;
    }
    return empty ? otherwise(rendering, dot) : "next";
  };
}

function* entriesOf(collection: Value, rendering: Rendering): Generator<[Value, Value]> {
  if (Array.isArray(collection)) {
    for (const [index, item] of collection.entries()) yield [BigInt(index), item];
  } else if (typeof collection === "bigint") {
    for (let index = 0n; index < collection; index++) yield [index, index];
  } else if (isDict(collection)) {
    const entries = sortedEntries(collection);
    rendering.spend(entries.length);
    yield* entries;
  } else if (collection !== null) {
    throw new Error(`range needs a list, an object or an int, not ${describe(collection)}`);
  }
}
