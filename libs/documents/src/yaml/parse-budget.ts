import { SPLIT } from "../file-size.ts";
import { UnreadableFileError } from "../problem.ts";

/** The YAML library takes about 3 µs and 500 bytes for a token, and a file can hold one in every byte. */
const MAX_TOKENS = 250_000;
/** A document is parsed whole before any of its own limits can be checked, so this bounds how long that takes. */
export const MAX_DOCUMENT_TOKENS = 100_000;
const MAX_DOCUMENTS = 1000;
/** Empty documents are skipped, so they have a looser limit. Each still costs as much as several tokens. */
const MAX_EMPTY_DOCUMENTS = 10 * MAX_DOCUMENTS;

export const TOKENS = "YAML tokens (keys, values, punctuation and line ends)";

/** Ends the reading of every file of a set, where another `UnreadableFileError` ends that of one file or document. */
export class OverBudgetError extends UnreadableFileError {}

/** Counts what the files of one set hold while they are read, so that reading stops as a limit is passed. */
export class ParseBudget {
  #tokens = 0;
  #documents = 0;
  #emptyDocuments = 0;

  get tokensLeft(): number {
    return MAX_TOKENS - this.#tokens;
  }

  spendTokens(count: number, line: number): void {
    this.#tokens += count;
    if (this.#tokens <= MAX_TOKENS) return;
    throw new OverBudgetError(
      line,
      `the files hold more than ${MAX_TOKENS} ${TOKENS}, with their aliases written out. Move large data out of them, or apply them in several smaller sets.`,
    );
  }

  spendDocument({ empty }: { empty: boolean }, line: number): void {
    if (empty ? ++this.#emptyDocuments > MAX_EMPTY_DOCUMENTS : ++this.#documents > MAX_DOCUMENTS)
      throw new OverBudgetError(line, `the files hold more than ${MAX_DOCUMENTS} documents. ${SPLIT}`);
  }
}
