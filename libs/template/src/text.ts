import { Context } from "./compile/context.ts";
import { type Conversions, compileProgram } from "./compile/program.ts";
import { Rendering } from "./compile/rendering.ts";
import { printed } from "./compile/statement.ts";
import { checkOutput } from "./limits.ts";
import type { CompileOptions, Root, Template } from "./template.ts";

const TO_TEXT: Conversions<string> = {
  text: (output) => output,
  value: (value, rendering) => checkOutput(printed(value, rendering)),
  keepsSpace: true,
};

/** Compiles a template whose result is the text that it prints. */
export function compileText(source: string, options: CompileOptions = {}): Template<string> {
  const roots = new Set<Root>();
  const program = compileProgram(new Context({ source, path: [] }, options, roots), TO_TEXT);
  return { roots, render: (scope) => program(new Rendering(scope)) };
}
