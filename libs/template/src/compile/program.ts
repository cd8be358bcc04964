import { checkOutput } from "../limits.ts";
import { parse } from "../syntax/parser.ts";
import type { Expression, Statement } from "../syntax/tree.ts";
import { locate } from "../template-error.ts";
import type { Value } from "../value.ts";
import type { Context } from "./context.ts";
import { compileExpression } from "./expression.ts";
import { compileLonePath } from "./lone-path.ts";
import type { Rendering } from "./rendering.ts";
import { compileBody } from "./statement.ts";

export type Program<T> = (rendering: Rendering) => T;

/** How a template's result becomes what its caller wants. */
export interface Conversions<T> {
  text(output: string): T;
  /** For a lone action. `copied` says that the value is the scope's own, taken by a lone path. */
  value(value: Value, rendering: Rendering, copied: boolean): T;
  /** Whether space around a lone action, such as a YAML block's last newline, makes it text. */
  keepsSpace: boolean;
}

export function compileProgram<T>(context: Context, convert: Conversions<T>): Program<T> {
  const { origin } = context;
  const statements = parse(origin);
  const lone = loneAction(statements, convert.keepsSpace);
  const at = lone?.at ?? 0;
  let program: Program<T>;
  try {
    program = lone ? compileLone(lone, context, convert) : compileOutput(statements, context, convert);
  } catch (thrown) {
    throw locate(thrown, origin, at);
  }
  return (rendering) => {
    try {
      return program(rendering);
    } catch (thrown) {
      throw locate(thrown, origin, at);
    }
  };
}

function loneAction(statements: Statement[], keepsSpace: boolean): Expression | undefined {
  const [only, ...others] = statements.filter(
    (statement) => keepsSpace || statement.kind !== "text" || statement.text.trim() !== "",
  );
  if (only?.kind !== "action" || others.length > 0) return undefined;
  return only.expression.kind === "binding" ? undefined : only.expression;
}

function compileLone<T>(node: Expression, context: Context, convert: Conversions<T>): Program<T> {
  const path = compileLonePath(node, context);
  const evaluate = path ?? compileExpression(node, context);
  return (rendering) => convert.value(evaluate(rendering, null), rendering, path !== undefined);
}

function compileOutput<T>(statements: Statement[], context: Context, convert: Conversions<T>): Program<T> {
  const execute = compileBody(statements, context);
  return (rendering) => {
    rendering.output = "";
    execute(rendering, null);
    return convert.text(checkOutput(rendering.output));
  };
}
