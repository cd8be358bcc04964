import { MAX_SOURCE_LENGTH } from "../limits.ts";
import type { Origin } from "../template-error.ts";
import { Lexer, type Token } from "./lexer.ts";
import { checkDepth, parsePipeline } from "./pipeline.ts";
import type { Branch, Expression, Statement } from "./tree.ts";

interface Place {
  depth: number;
  inLoop: boolean;
}

/** Statements, and what ended them: `else`, `end` or the end of the source. */
interface Block {
  body: Statement[];
  stop: Token;
}

export function parse(origin: Origin): Statement[] {
  const lexer = new Lexer(origin);
  if (origin.source.length > MAX_SOURCE_LENGTH)
    throw lexer.error(`the template is longer than ${MAX_SOURCE_LENGTH} characters`, 0);
  const { body, stop } = parseBlock(lexer, { depth: 0, inLoop: false });
  if (stop.kind !== "end") throw lexer.error(`"${stop.text}" has no if, with or range before it`, stop.at);
  return body;
}

function parseBlock(lexer: Lexer, place: Place): Block {
  checkDepth(lexer, place.depth);
  const body: Statement[] = [];
  for (;;) {
    const token = lexer.next();
    if (token.kind === "end") return { body, stop: token };
    if (token.kind === "text") {
      if (token.text !== "") body.push({ kind: "text", at: token.at, text: token.text });
    } else if (lexer.peek().text === "end" || lexer.peek().text === "else") {
      return { body, stop: lexer.next() };
    } else {
      body.push(parseAction(lexer, place));
    }
  }
}

function parseAction(lexer: Lexer, place: Place): Statement {
  const { text, at } = lexer.peek();
  switch (text) {
    case "if":
    case "with":
      return parseChoice(lexer, text, place);
    case "range":
      return parseRange(lexer, place);
    case "break":
    case "continue":
      if (!place.inLoop) throw lexer.error(`"${text}" belongs inside a range`, at);
      lexer.next();
      expectClose(lexer);
      return { kind: text, at };
    case "template":
    case "define":
    case "block":
      throw lexer.error(`"${text}" is not allowed: a template cannot define or include another`, at);
    default:
      return { kind: "action", at, expression: parseToClose(lexer, place) };
  }
}

function parseChoice(lexer: Lexer, keyword: Branch["keyword"], place: Place): Statement {
  const opener = lexer.next();
  const branches: Branch[] = [];
  for (;;) {
    const test = parseToClose(lexer, place);
    const { body, stop } = parseBlock(lexer, { ...place, depth: place.depth + 1 });
    branches.push({ keyword, test, body });
    if (stop.text === "else" && lexer.accept(keyword)) continue;
    return { kind: "choice", at: opener.at, branches, otherwise: parseOtherwise(lexer, opener, stop, place) };
  }
}

function parseRange(lexer: Lexer, place: Place): Statement {
  const opener = lexer.next();
  const over = parseToClose(lexer, place, 2);
  const { body, stop } = parseBlock(lexer, { depth: place.depth + 1, inLoop: true });
  return { kind: "range", at: opener.at, over, body, otherwise: parseOtherwise(lexer, opener, stop, place) };
}

/** Reads from `stop` to the block's `end`, and returns the `else` part if there is one. */
function parseOtherwise(lexer: Lexer, opener: Token, stop: Token, place: Place): Statement[] {
  let last: Block = { body: [], stop };
  if (stop.text === "else") {
    expectClose(lexer);
    last = parseBlock(lexer, { ...place, depth: place.depth + 1 });
  }
  if (last.stop.kind === "end") throw lexer.error(`this "${opener.text}" has no {{ end }}`, opener.at);
  if (last.stop.text === "else") throw lexer.error(`this "${opener.text}" already has an else`, last.stop.at);
  expectClose(lexer);
  return last.body;
}

function parseToClose(lexer: Lexer, place: Place, maxVariables = 1): Expression {
  const expression = parsePipeline(lexer, place.depth, maxVariables);
  expectClose(lexer);
  return expression;
}

function expectClose(lexer: Lexer): void {
  const { kind, text, at } = lexer.next();
  if (kind !== "close") throw lexer.error(`expected }}, found ${text}`, at);
}
