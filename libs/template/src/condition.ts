import { Context } from "./compile/context.ts";
import { type Conversions, compileProgram } from "./compile/program.ts";
import { Rendering } from "./compile/rendering.ts";
import type { CompileOptions, Root, Template } from "./template.ts";
import { TemplateError } from "./template-error.ts";
import { describe, type Value } from "./value.ts";

const YES = new Set(["true", "1", "yes", "y"]);
const NO = new Set(["false", "0", "no", "n", ""]);

const TO_BOOLEAN: Conversions<boolean> = { text: decide, value: decide, keepsSpace: false };

/** Compiles an `if` or a `when`. A blank one is true. */
export function compileCondition(source: string, options: CompileOptions = {}): Template<boolean> {
  const roots = new Set<Root>();
  const origin = { source, path: [], isCondition: true };
  if (!source.includes("{{")) {
    const answer = source.trim() === "" ? true : readAnswer(source);
    if (answer === undefined) {
      throw new TemplateError(
        'a condition is true, false or a template, such as {{ eq packet.type "a" }}',
        origin,
      );
    }
    return { roots, render: () => answer };
  }
  const program = compileProgram(new Context(origin, options, roots), TO_BOOLEAN);
  return { roots, render: (scope) => program(new Rendering(scope)) };
}

function decide(value: Value): boolean {
  if (typeof value === "boolean") return value;
  const answer = typeof value === "string" ? readAnswer(value) : undefined;
  if (answer !== undefined) return answer;
  // The text itself is left out: it may be a caller's words, and this error is logged.
  const got = typeof value === "string" ? "other text" : describe(value);
  throw new Error(`a condition must give true or false, not ${got}; compare with eq, or use not (empty X)`);
}

function readAnswer(text: string): boolean | undefined {
  const word = text.trim().toLowerCase();
  if (YES.has(word)) return true;
  return NO.has(word) ? false : undefined;
}
