import { type Finding, formatPath, type JsonObject, type Path } from "@weir/documents";
import { compileCondition, compileValue, TemplateError } from "@weir/template";

/** An `if`, or the `when` of a routing rule. */
export function conditionErrors(source: string | undefined, path: Path): Finding[] {
  return source === undefined ? [] : errorsOf(() => compileCondition(source), path);
}

/** A `with` is also the step's start-up configuration: there is no packet yet, and it must be the same each time. */
export function configErrors(config: JsonObject | undefined, path: Path): Finding[] {
  return config ? errorsOf(() => compileValue(config, { roots: ["inputs"], deterministic: true }), path) : [];
}

export function runtimeErrors(runtime: JsonObject | undefined, path: Path): Finding[] {
  return runtime ? errorsOf(() => compileValue(runtime), path) : [];
}

export function isTemplate(text: string): boolean {
  return text.includes("{{");
}

function errorsOf(compile: () => unknown, base: Path): Finding[] {
  try {
    compile();
    return [];
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    const path = [...base, ...error.path];
    const message = `${formatPath(path)}, template line ${error.line}, column ${error.column}: ${error.reason}`;
    return [{ path, message, textLine: error.line }];
  }
}
