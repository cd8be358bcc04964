import { field, item } from "../selection.ts";
import type { Expression, Key } from "../syntax/tree.ts";
import { TemplateError } from "../template-error.ts";
import { isDict, own, type Value } from "../value.ts";
import type { Context, Evaluate } from "./context.ts";
import { isScope } from "./expression.ts";

/** A template that is only a path must find it: nil in its place would hide a misspelt key. */
export function compileLonePath(node: Expression, context: Context): Evaluate | undefined {
  const [root, ...keys] = keysOf(node, context) ?? [];
  if (root === undefined) return undefined;
  const start = context.topLevel(String(root), node.at);
  const missing = (depth: number): TemplateError => {
    const path = String(root) + keys.slice(0, depth).map(spell).join("");
    return new TemplateError(`${path} is missing`, context.origin, node.at, root === "steps");
  };
  return (rendering) => {
    let value = start(rendering, null);
    let depth = 0;
    for (const key of keys) {
      depth++;
      const next = follow(value, key);
      if (next === undefined) throw missing(depth);
      value = next;
    }
    return value;
  };
}

function follow(from: Value, key: Key): Value | undefined {
  if (from === null) return undefined;
  if (typeof key === "string") return isDict(from) ? own(from, key) : field(from, key);
  return Array.isArray(from) ? from[Number(key)] : item(from, key);
}

/** The keys from the scope down, if the expression is made of fields and constant `index` calls alone. */
function keysOf(node: Expression, context: Context): Key[] | undefined {
  if (isScope(node, context)) return [];
  if (node.kind === "path") return keysOf(node.base, context)?.concat(node.keys);
  if (node.kind !== "call" || node.name !== "index") return undefined;
  const [base, ...rest] = node.args;
  const keys = rest.map((arg) => (arg.kind === "literal" ? arg.value : null));
  if (!base || !keys.every((key) => typeof key === "string" || typeof key === "bigint")) return undefined;
  return keysOf(base, context)?.concat(keys);
}

function spell(key: Key): string {
  if (typeof key === "bigint") return `[${key}]`;
  return /^[a-z_]\w*$/i.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}
