export type ValuePath = readonly (string | number)[];

/** A template's text, and where it sits in the value that holds it. */
export interface Origin {
  /** The template must give true or false. */
  readonly isCondition?: boolean;
  readonly source: string;
  readonly path: ValuePath;
}

/** The only error that compiling or rendering throws. */
export class TemplateError extends Error {
  override readonly name = "TemplateError";
  /** From 1, within the template's own text. */
  readonly line: number;
  /** From 1. */
  readonly column: number;
  /** Where the template is in the value given to `compileValue`; else empty. */
  readonly path: ValuePath;
  /** The message without its position. */
  readonly reason: string;
  /** True when the template is a lone `steps.…` path that the scope does not hold. */
  readonly missingStep: boolean;

  constructor(reason: string, { source, path }: Origin, offset = 0, missingStep = false) {
    const lines = source.slice(0, offset).split("\n");
    const column = (lines.at(-1)?.length ?? 0) + 1;
    super(`${path.length > 0 ? path.join(".") : "template"}:${lines.length}:${column}: ${reason}`);
    this.line = lines.length;
    this.column = column;
    this.path = path;
    this.reason = reason;
    this.missingStep = missingStep;
  }
}

/** Places what was thrown at `offset`, unless it has a position already. */
export function locate(thrown: unknown, origin: Origin, offset: number, prefix = ""): TemplateError {
  if (thrown instanceof TemplateError) return thrown;
  const reason = thrown instanceof Error ? thrown.message : String(thrown);
  return new TemplateError(prefix + reason, origin, offset);
}
