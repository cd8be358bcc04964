import { MAX_NESTING } from "../limits.ts";
import { isRoot } from "../template.ts";
import { locate } from "../template-error.ts";
import { infixError, isInfix } from "./infix-rewrite.ts";
import type { Lexer, Token } from "./lexer.ts";
import { numberLiteral, quotedLiteral, unquote } from "./literals.ts";
import type { Expression, Key, Literal } from "./tree.ts";

const CONSTANTS = new Map<string, Literal>(Object.entries({ true: true, false: false, nil: null }));

export function checkDepth(lexer: Lexer, depth: number): void {
  if (depth > MAX_NESTING) throw lexer.error(`nested more than ${MAX_NESTING} levels deep`, lexer.peek().at);
}

/** Parses `[$x :=] command | command ...`. Only `range` may bind two variables. */
export function parsePipeline(lexer: Lexer, depth: number, maxVariables = 1): Expression {
  const { at, kind } = lexer.peek();
  if (kind !== "variable" || ![":=", "=", ","].includes(lexer.peek(1).text))
    return parseCommands(lexer, depth);
  const names: string[] = [];
  do {
    const token = lexer.next();
    if (token.kind !== "variable" || token.text === "$")
      throw lexer.error("expected a name such as $x", token.at);
    names.push(token.text);
  } while (lexer.accept(","));
  if (names.length > maxVariables) throw lexer.error("too many variables: range binds two, all else one", at);
  const declares = lexer.accept(":=");
  if (!declares && !lexer.accept("=")) throw lexer.error('expected ":=" or "="', lexer.peek().at);
  return { kind: "binding", at, names, declares, value: parseCommands(lexer, depth) };
}

function parseCommands(lexer: Lexer, depth: number): Expression {
  let result = parseCommand(lexer, depth, []);
  for (let stage = 1; lexer.accept("|"); stage++) result = parseCommand(lexer, depth + stage, [result]);
  return result;
}

function parseCommand(lexer: Lexer, depth: number, piped: Expression[]): Expression {
  checkDepth(lexer, depth);
  const first = lexer.peek();
  const head = parseOperand(lexer, depth);
  const args: Expression[] = [];
  for (let token = lexer.peek(); !endsCommand(token); token = lexer.peek()) {
    // After a function's name, a word such as `eq` could be an argument.
    const infixWord = head.kind !== "call" && args.length === 0 && isInfix(token);
    if (token.kind === "operator" || token.text === "=" || infixWord) throw infixError(lexer, token);
    if (!token.spaced) {
      const advice = token.text.startsWith("-")
        ? ": a name with a dash goes in brackets, as in steps['a-1']"
        : "";
      throw lexer.error(`expected a space before ${token.text}${advice}`, token.at);
    }
    args.push(parseOperand(lexer, depth));
  }
  args.push(...piped);
  if (args.length === 0) return head;
  if (head.kind === "call" && first.kind === "word") return { ...head, args };
  const name = head.kind === "path" ? head.keys.at(-1) : undefined;
  if (head.kind !== "path" || typeof name !== "string" || !/^[A-Z]/.test(name)) {
    throw lexer.error("this is not a function, so it takes no arguments", first.at);
  }
  return { kind: "method", at: head.at, receiver: { ...head, keys: head.keys.slice(0, -1) }, name, args };
}

function endsCommand({ kind, text }: Token): boolean {
  return kind === "close" || text === "|" || text === ")";
}

function parseOperand(lexer: Lexer, depth: number): Expression {
  const token = lexer.next();
  const { at } = token;
  const keys: Key[] = [];
  let base: Expression;
  if (token.kind === "field") {
    base = { kind: "dot", at };
    keys.push(token.text.slice(1));
  } else if (isRoot(token.text)) {
    base = { kind: "variable", at, name: "$" };
    keys.push(token.text);
  } else {
    base = parseTerm(lexer, token, depth);
  }
  for (let key = parseKey(lexer); key !== undefined; key = parseKey(lexer)) keys.push(key);
  if (keys.length === 0) return base;
  if (base.kind === "literal" || token.text === ".") throw lexer.error(`${token.text} has no fields`, at);
  return { kind: "path", at, base, keys };
}

function parseKey(lexer: Lexer): Key | undefined {
  const token = lexer.peek();
  if (token.spaced || (token.kind !== "field" && token.kind !== "key")) return undefined;
  lexer.next();
  if (token.kind === "field") return token.text.slice(1);
  const inner = token.text.slice(1, -1).trim();
  return /^\d/.test(inner) ? BigInt(inner) : decode(lexer, token, () => unquote(inner));
}

function parseTerm(lexer: Lexer, token: Token, depth: number): Expression {
  const { kind, text, at } = token;
  if (kind === "variable") return { kind, at, name: text };
  if (kind === "number") return { kind: "literal", at, value: decode(lexer, token, numberLiteral) };
  if (kind === "quoted") return { kind: "literal", at, value: decode(lexer, token, quotedLiteral) };
  if (kind === "word") {
    const value = CONSTANTS.get(text);
    return value === undefined ? { kind: "call", at, name: text, args: [] } : { kind: "literal", at, value };
  }
  if (text === ".") return { kind: "dot", at };
  if (text === "!") throw infixError(lexer, token);
  if (text !== "(") throw lexer.error(`expected a value, found ${text}`, at);
  const inner = parsePipeline(lexer, depth + 1);
  if (!lexer.accept(")")) throw lexer.error('this "(" is never closed', at);
  return inner;
}

function decode<T>(lexer: Lexer, token: Token, read: (text: string) => T): T {
  try {
    return read(token.text);
  } catch (thrown) {
    throw locate(thrown, lexer.origin, token.at);
  }
}
