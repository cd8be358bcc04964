import { SPLIT, sizeProblem } from "./file-size.ts";
import { jsonBytes } from "./json.ts";
import type { Problem } from "./problem.ts";
import { type Documents, readWithin } from "./read.ts";
import type { SourceFile } from "./source-file.ts";
// The hub reads the files of one apply without a pause, so their sum is bounded as well as each one.
import { OverBudgetError, ParseBudget } from "./yaml/parse-budget.ts";

/** Aliases can make each of many small files stand for megabytes. */
const MAX_EXPANDED_MIB = 8;

export interface ReadFile extends Documents {
  name: string;
}

/** The files of one command or call. If they pass a limit together, there is `excess` and no file. */
export interface Batch {
  files: ReadFile[];
  excess?: Problem;
}

/** Reads `files` under one set of limits. Bad input never throws. */
export function readBatch(files: readonly SourceFile[]): Batch {
  const oversized = sizeProblem(files);
  if (oversized) return { files: [], excess: oversized };
  const budget = new ParseBudget();
  const read: ReadFile[] = [];
  let bytes = 0;
  for (const file of files) {
    const { name } = file;
    try {
      read.push({ name, ...readWithin(file, budget) });
    } catch (error) {
      if (!(error instanceof OverBudgetError)) throw error;
      return { files: [], excess: { file: name, line: error.line, message: error.message } };
    }
    for (const document of read.at(-1)?.documents ?? []) {
      bytes += jsonBytes(document.value);
      if (bytes <= MAX_EXPANDED_MIB * 2 ** 20) continue;
      const message = `the documents take more than ${MAX_EXPANDED_MIB} MiB together as JSON. ${SPLIT}`;
      return { files: [], excess: document.problem({ path: [], message }) };
    }
  }
  return { files: read };
}

/** The documents of a YAML or JSON file. Empty ones are skipped; an unreadable one gives a problem in its place. */
export function readDocuments(file: SourceFile): Documents {
  const { files, excess } = readBatch([file]);
  return { documents: files[0]?.documents ?? [], problems: excess ? [excess] : (files[0]?.problems ?? []) };
}
