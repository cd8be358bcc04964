import { LineCounter, type Document as YamlDocument } from "yaml";
import type { Json } from "./json.ts";
import { type Finding, type Path, type Problem, UnreadableFileError } from "./problem.ts";
import type { SourceFile } from "./source-file.ts";
import { decodeText } from "./yaml/encoding.ts";
import { locate, type Outline, valueOfOutline } from "./yaml/outline.ts";
import { NO_BREAK_INDENT, Outliner } from "./yaml/outliner.ts";
import { OverBudgetError, type ParseBudget } from "./yaml/parse-budget.ts";
import { parseYaml } from "./yaml/parse-yaml.ts";
import { explainSyntaxError } from "./yaml/syntax-error.ts";

/** One YAML or JSON document of a file. */
export interface Document {
  value: Json;
  /** The characters that a number or boolean was written with. */
  spellingAt(path: Path): string | undefined;
  /** Gives a finding its file and line. */
  problem(finding: Finding): Problem;
}

export interface Documents {
  documents: Document[];
  problems: Problem[];
}

/** The documents of one file of a set. Throws `OverBudgetError`; any other mistake is among the problems. */
export function readWithin(file: SourceFile, budget: ParseBudget): Documents {
  const result: Documents = { documents: [], problems: [] };
  const attempt = (read: () => void): void => {
    try {
      read();
    } catch (error) {
      if (!(error instanceof UnreadableFileError) || error instanceof OverBudgetError) throw error;
      result.problems.push({ file: file.name, line: error.line, message: error.message });
    }
  };
  attempt(() => {
    const source = new ParsedFile(decodeText(file.content), budget);
    for (const parsed of source.parsed) {
      attempt(() => {
        const outline = source.outline(parsed);
        if (outline) result.documents.push(documentOf(file.name, outline));
      });
    }
  });
  return result;
}

class ParsedFile {
  readonly parsed: readonly YamlDocument.Parsed[];
  readonly #lines: string[];
  readonly #counter = new LineCounter();
  readonly #outliner: Outliner;

  constructor(text: string, budget: ParseBudget) {
    this.parsed = parseYaml(text, this.#counter, budget);
    this.#lines = text.trimEnd().split("\n");
    this.#outliner = new Outliner((offset) => this.#lineAt(offset), budget);
  }

  outline(parsed: YamlDocument.Parsed): Outline | undefined {
    // Only the first error is worth showing: the rest follow from the parser having lost its place.
    const error = parsed.errors[0] ?? parsed.warnings.find(({ code }) => code === "TAG_RESOLVE_FAILED");
    if (error) {
      const line = this.#lineAt(error.pos[0]);
      this.#refuseWideIndent(parsed);
      throw new UnreadableFileError(line, explainSyntaxError(error, this.#lines[line - 1] ?? ""));
    }
    const outline = parsed.contents ? this.#outliner.document(parsed.contents) : undefined;
    return outline?.kind === "scalar" && outline.value === null ? undefined : outline;
  }

  /** Text pasted from a web page can be indented with spaces that YAML takes for letters. */
  #refuseWideIndent({ range }: YamlDocument.Parsed): void {
    for (let line = this.#lineAt(range[0]); line <= this.#lineAt(range[2]); line++) {
      if (/^ *\u00a0/.test(this.#lines[line - 1] ?? "")) throw new UnreadableFileError(line, NO_BREAK_INDENT);
    }
  }

  #lineAt(offset: number): number {
    return Math.max(1, Math.min(this.#counter.linePos(offset).line, this.#lines.length));
  }
}

function documentOf(file: string, root: Outline): Document {
  return {
    value: valueOfOutline(root),
    spellingAt(path: Path): string | undefined {
      const { outline } = locate(root, path);
      return outline.kind === "scalar" ? outline.spelling : undefined;
    },
    problem({ path, message, textLine }: Finding): Problem {
      const { line, outline } = locate(root, path);
      if (textLine === undefined || outline.kind !== "scalar") return { file, line, message };
      return { file, line: outline.line + (outline.literal ? textLine : 0), message };
    },
  };
}
