import { Composer, CST, type Document, Lexer, type LineCounter, Parser } from "yaml";
import { UnreadableFileError } from "../problem.ts";
import { MAX_DEPTH, TOO_DEEP } from "./outliner.ts";
import { MAX_DOCUMENT_TOKENS, type ParseBudget, TOKENS } from "./parse-budget.ts";

/** Beside its open lists and mappings, the parser's stack holds the document and the current scalar. */
const MAX_STACK = MAX_DEPTH + 3;
/** The library copies all of them for each document. No tag that they could name is accepted anyway. */
const MAX_TAG_DIRECTIVES = 100;
/** A text with too many tokens is parsed this far, since its nesting or its documents may be the real mistake. */
const LEXEMES_TO_EXPLAIN = 10_000;

/** The lexer's own marks, which stand for no text. */
const MARKS: readonly string[] = [CST.DOCUMENT, CST.FLOW_END, CST.SCALAR];

/**
 * The documents of `text`. The library's stages are run one by one, so that a text that is too deep or
 * holds too much throws `UnreadableFileError` before the costly stage, which is also the one that recurses.
 */
export function parseYaml(text: string, lines: LineCounter, budget: ParseBudget): Document.Parsed[] {
  const tokens = syntaxTrees(text, lines, budget);
  const composer = new Composer({
    // Even under a `%YAML 1.1` directive: there, the key `on` of a hook would be a boolean.
    schema: "core",
    resolveKnownTags: false,
    // The outliner does both, in linear time and keeping the lines.
    merge: false,
    uniqueKeys: false,
  });
  // The library makes an Error for every bad token, and their stack traces would cost more than all the rest.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    return [...composer.compose(draining(tokens))];
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

function syntaxTrees(text: string, lines: LineCounter, budget: ParseBudget): CST.Token[] {
  const { lexemes, count, inDocument, cutAt } = lex(text, budget.tokensLeft);
  const parser = new Parser(lines.addNewLine);
  const tokens: CST.Token[] = [];
  let tagDirectives = 0;
  const keep = (token: CST.Token): void => {
    tokens.push(token);
    const { line } = lines.linePos(token.offset);
    if (token.type === "document") budget.spendDocument({ empty: !token.value }, line);
    if (token.type === "directive" && token.source.startsWith("%TAG") && ++tagDirectives > MAX_TAG_DIRECTIVES)
      throw new UnreadableFileError(
        line,
        `the file has more than ${MAX_TAG_DIRECTIVES} %TAG lines. Remove them.`,
      );
  };
  lines.addNewLine(0);
  for (const lexeme of cutAt === undefined ? lexemes : lexemes.slice(0, LEXEMES_TO_EXPLAIN)) {
    for (const token of parser.next(lexeme)) keep(token);
    if (parser.stack.length <= MAX_STACK) continue;
    // A set of many deep files must not be lexed for free.
    budget.spendTokens(count, lines.lineStarts.length);
    throw new UnreadableFileError(lines.lineStarts.length, TOO_DEEP);
  }
  const line = text.slice(0, cutAt ?? 0).split("\n").length;
  budget.spendTokens(count, line);
  if (inDocument > MAX_DOCUMENT_TOKENS) {
    throw new UnreadableFileError(
      line,
      `this document holds more than ${MAX_DOCUMENT_TOKENS} ${TOKENS}. Move large data out of it.`,
    );
  }
  for (const token of parser.end()) keep(token);
  return tokens;
}

interface Lexed {
  lexemes: string[];
  /** The tokens of the text, and those of its last document. */
  count: number;
  inDocument: number;
  /** Where the lexeme starts that passed a limit, if one did. */
  cutAt?: number;
}

/** Cuts `text` into lexemes, until they hold more than `most` tokens or a document holds too many. */
function lex(text: string, most: number): Lexed {
  const lexed: Lexed = { lexemes: [], count: 0, inDocument: 0 };
  let offset = 0;
  for (const lexeme of new Lexer().lex(text)) {
    lexed.lexemes.push(lexeme);
    if (lexeme === "---" || lexeme === "...") lexed.inDocument = 0;
    if (MARKS.includes(lexeme)) continue;
    const tokens = tokensIn(lexeme);
    lexed.count += tokens;
    lexed.inDocument += tokens;
    if (lexed.count > most || lexed.inDocument > MAX_DOCUMENT_TOKENS) return { ...lexed, cutAt: offset };
    offset += lexeme.length;
  }
  return lexed;
}

/** Inside a scalar, each line end and each escape costs the library as much as a token. */
function tokensIn(lexeme: string): number {
  if (lexeme.length === 1) return lexeme === " " ? 0 : 1;
  // Spaces alone are indentation, which always comes with another token.
  let count = /[^ ]/.test(lexeme) ? 1 : 0;
  const costly = lexeme.startsWith('"') ? /\n|\\./gs : /\n/g;
  while (count <= MAX_DOCUMENT_TOKENS && costly.test(lexeme)) count++;
  return count;
}

/** Lets go of each item as it is taken, so that a document's syntax tree is freed once it is composed. */
function* draining<T>(items: T[]): Generator<T> {
  items.reverse();
  for (let item = items.pop(); item !== undefined; item = items.pop()) yield item;
}
