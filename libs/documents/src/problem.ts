/** Something wrong in a user's file. The message gives the cause and the likely fix. */
export interface Problem {
  file: string;
  /** From 1. */
  line: number;
  message: string;
}

/** The keys and list positions that lead to a value in a document. */
export type Path = readonly (string | number)[];

/** A problem that is known by its place in the data, before it has a file and a line. */
export interface Finding {
  path: Path;
  message: string;
  /** For a problem inside a text of several lines: which of them, from 1. */
  textLine?: number;
}

/** More than anyone reads. A file can hold a mistake in every few bytes, and each takes time to explain. */
export const MAX_PROBLEMS = 100;

/** The first of `problems`, and a line that says so if there are more. */
export function firstProblems(problems: readonly Problem[]): Problem[] {
  const next = problems[MAX_PROBLEMS];
  const message = `only the first ${MAX_PROBLEMS} are shown. There are more from here on.`;
  return next ? [...problems.slice(0, MAX_PROBLEMS), { ...next, message }] : [...problems];
}

export function formatProblem({ file, line, message }: Problem): string {
  return `${file}:${line}: ${message}`;
}

/** A path as users read it: `spec.steps[1].name`. */
export function formatPath(path: Path): string {
  return path
    .map((part, index) => {
      if (typeof part === "number") return `[${part}]`;
      if (!/^[\w$-]+$/.test(part)) return `[${JSON.stringify(part)}]`;
      return index === 0 ? part : `.${part}`;
    })
    .join("");
}

/** Ends the reading of a file or document that cannot be turned into values. */
export class UnreadableFileError extends Error {
  readonly line: number;

  constructor(line: number, message: string) {
    super(message);
    this.line = line;
  }
}
