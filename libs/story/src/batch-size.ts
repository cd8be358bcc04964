// The hub reads the files of one apply without a pause, so their sum is bounded as well as each one.
import type { Document, Problem, SourceFile } from "@weir/documents";
import { jsonBytes } from "./manifest.ts";

const MAX_FILES = 1000;
const MAX_DOCUMENTS = 1000;
const MAX_FILES_MIB = 4;
/** Aliases can make each of many small files stand for megabytes. */
const MAX_EXPANDED_MIB = 8;

const SPLIT = "Apply them in several smaller sets.";

/** Why `files` are too many or too large to be read at all. One large file is left to its own limit. */
export function oversizedFiles(files: readonly SourceFile[]): Problem | undefined {
  const last = files.at(-1);
  if (!last || files.length === 1) return undefined;
  const refuse = (cause: string): Problem => ({ file: last.name, line: 1, message: `${cause}. ${SPLIT}` });
  if (files.length > MAX_FILES) return refuse(`there are ${files.length} files; the most is ${MAX_FILES}`);
  const bytes = files.reduce((sum, { content }) => sum + content.length, 0);
  return bytes > MAX_FILES_MIB * 2 ** 20
    ? refuse(`the files hold more than ${MAX_FILES_MIB} MiB together`)
    : undefined;
}

/** Adds up the documents of a set of files as they are read. */
export class BatchSize {
  #documents = 0;
  #bytes = 0;

  /** Counts one file, and returns the problem if that passes a limit. */
  add(documents: readonly Document[], unreadable: readonly Problem[]): Problem | undefined {
    const tooMany = `the files hold more than ${MAX_DOCUMENTS} documents. ${SPLIT}`;
    for (const problem of unreadable) {
      if (++this.#documents > MAX_DOCUMENTS) return { ...problem, message: tooMany };
    }
    for (const document of documents) {
      if (++this.#documents > MAX_DOCUMENTS) return document.problem({ path: [], message: tooMany });
      this.#bytes += jsonBytes(document.value);
      if (this.#bytes > MAX_EXPANDED_MIB * 2 ** 20) {
        const message = `the documents take more than ${MAX_EXPANDED_MIB} MiB together as JSON. ${SPLIT}`;
        return document.problem({ path: [], message });
      }
    }
    return undefined;
  }
}
