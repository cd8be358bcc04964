import { findFunction } from "../functions/catalogue.ts";
import { isRoot } from "../template.ts";
import { TemplateError } from "../template-error.ts";
import { argumentOf, comparison, junction, negation, type Operand } from "./infix-operands.ts";
import { Lexer, type Token } from "./lexer.ts";

const COMPARISONS = new Map([
  ...Object.entries({ "=": "eq", "==": "eq", "===": "eq", "!=": "ne", "!==": "ne" }),
  ...Object.entries({ "<": "lt", "<=": "le", ">": "gt", ">=": "ge" }),
  ...["eq", "ne", "lt", "le", "gt", "ge"].map((name): [string, string] => [name, name]),
]);
const JUNCTIONS = { and: ["&&", "and"], or: ["||", "or"] };
/** With the spellings of other languages. */
const CONSTANTS = new Map(
  Object.entries({ true: "true", false: "false", nil: "nil", null: "nil", none: "nil", undefined: "nil" }),
);

const METADATA =
  /^(?:(?:\$?\.)?packet\.metadata(?:\.[^\s.]+|\[.+\])|(?:index|get) (?:\$?\.)?packet(?:\.metadata| "metadata") (?:"[^"]*"|\S+))(?: \| (?:lower|upper|trim|default "[^"]*"))*$/;
const METADATA_CALL = /^(?:lower|upper|trim|default "[^"]*") (?:\$?\.)?packet\.metadata\S+$/;
const TEST_CALL = /^(?:eq|ne|lt|le|gt|ge|not|empty|exists|contains|has|hasKey|hasPrefix|hasSuffix) [^|]*$/;

/** Nobody reads a longer suggestion. They also bound the recursion, and what repeated operands can grow to. */
const MAX_TOKENS = 200;
const MAX_LENGTH = 2_000;

export function isInfix({ text }: Token): boolean {
  return COMPARISONS.has(text) || JUNCTIONS.and.includes(text) || JUNCTIONS.or.includes(text);
}

/** The error for an operator, which shows its whole action in prefix form. */
export function infixError(lexer: Lexer, { text, at }: Token): TemplateError {
  const cause = text === "!" ? 'unexpected "!"' : `"${text}" cannot stand between values`;
  try {
    const rewritten = new InfixReader(lexer, at).action();
    return lexer.error(`${cause}: write ${rewritten}`, at);
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    // The action has a second mistake, and a rewrite of a part of it would mean something else.
    return lexer.error(`${cause}: a function comes before its values, as in eq A B, and A B or not A`, at);
  }
}

/** Reads one action again, with the precedence that operators have in other languages. */
class InfixReader {
  readonly #lexer: Lexer;
  readonly #inCondition: boolean;
  #tokens = 0;

  constructor({ origin }: Lexer, at: number) {
    this.#inCondition = origin.isCondition ?? false;
    const scout = new Lexer(origin);
    let openedAt = 0;
    for (let token = scout.next(); token.at < at; token = scout.next())
      if (token.kind === "open") openedAt = token.at;
    this.#lexer = new Lexer({ ...origin, source: origin.source.slice(openedAt) });
  }

  /** What should stand after the action's keyword and variable, if it has them. */
  action(): string {
    const lexer = this.#lexer;
    lexer.next();
    for (const keyword of ["else", "if", "with", "range"]) lexer.accept(keyword);
    if (lexer.peek().kind === "variable" && [":=", "="].includes(lexer.peek(1).text)) {
      lexer.next();
      lexer.next();
    }
    const { text } = this.#junction("or");
    if (lexer.peek().kind !== "close") throw this.#unreadable();
    return text;
  }

  #junction(name: "and" | "or"): Operand {
    const read = (): Operand => (name === "or" ? this.#junction("and") : this.#negated());
    const first = read();
    const operands = [first];
    while (this.#accept(JUNCTIONS[name])) operands.push(read());
    const result = operands.length === 1 ? first : junction(name, operands, this.#inCondition);
    if (result.text.length > MAX_LENGTH) throw this.#unreadable();
    return result;
  }

  /** The word covers a whole comparison, where `!` covers one operand. */
  #negated(): Operand {
    return this.#accept(["not"]) ? negation(this.#negated()) : this.#comparison();
  }

  /** `1 < x < 5` is two comparisons. */
  #comparison(): Operand {
    let left = this.#operand();
    const tests: Operand[] = [];
    for (let name = this.#comparator(); name; name = this.#comparator()) {
      const right = this.#operand();
      tests.push(comparison(name, left, right));
      left = right;
    }
    return tests.length > 1 ? junction("and", tests, true) : (tests[0] ?? left);
  }

  #comparator(): string | undefined {
    const name = COMPARISONS.get(this.#lexer.peek().text);
    if (name) this.#next();
    return name;
  }

  /** A value, a call or a pipeline, up to the next operator. */
  #operand(): Operand {
    if (this.#accept(["!"])) return negation(this.#operand());
    const terms = [this.#term()];
    for (
      let token = this.#lexer.peek();
      token.kind !== "close" && token.text !== ")";
      token = this.#lexer.peek()
    ) {
      if (isInfix(token) && terms.at(-1)?.text !== "|") break;
      terms.push(this.#term());
    }
    const [first, second] = terms;
    if (first && !second)
      return isBareWord(first.text) ? { ...first, text: `"${first.text}"`, kind: "string" } : first;
    if (second?.text !== "|" && !isFunction(first?.text ?? "") && !/\.[A-Z]\w*$/.test(first?.text ?? ""))
      throw this.#unreadable();
    const text = terms.map(argumentOf).join(" ");
    return { text, kind: kindOf(text), isCall: true };
  }

  #term(): Operand {
    const token = this.#next();
    if (token.kind === "operator" && token.text === "!") return negation(this.#term());
    if (token.kind === "operator" || token.kind === "close" || token.kind === "key") throw this.#unreadable();
    if (token.kind === "symbol" && !["(", "|", "."].includes(token.text)) throw this.#unreadable();
    if (token.kind === "quoted") return { text: doubleQuoted(token.text), kind: "string", isCall: false };
    if (token.kind === "number") return { text: token.text, kind: "number", isCall: false };
    const constant = CONSTANTS.get(token.text.toLowerCase());
    if (constant) return { text: constant, kind: constant === "nil" ? "nil" : "boolean", isCall: false };
    const group = token.text === "(" ? this.#junction("or") : undefined;
    if (group && !this.#accept([")"])) throw this.#unreadable();
    let keys = "";
    while (!this.#lexer.peek().spaced && ["field", "key"].includes(this.#lexer.peek().kind))
      keys += this.#next().text;
    if (group && keys === "") return group;
    const text = (group ? `(${group.text})` : token.text) + keys;
    return { text, kind: kindOf(text), isCall: false };
  }

  #accept(texts: readonly string[]): boolean {
    return texts.includes(this.#lexer.peek().text) && Boolean(this.#next());
  }

  #next(): Token {
    if (++this.#tokens > MAX_TOKENS) throw this.#unreadable();
    return this.#lexer.next();
  }

  #unreadable(): TemplateError {
    return this.#lexer.error("the action cannot be rewritten", 0);
  }
}

function kindOf(text: string): Operand["kind"] {
  if (METADATA.test(text) || METADATA_CALL.test(text)) return "metadata";
  return TEST_CALL.test(text) ? "test" : "unknown";
}

function isFunction(name: string): boolean {
  return name === "and" || name === "or" || [0, 1, 2, 3, 4].some((count) => takes(name, count));
}

function takes(name: string, count: number): boolean {
  return typeof findFunction(name, count, false) !== "string";
}

/** Text whose quotes were forgotten, as in `packet.type == greeting`. */
function isBareWord(text: string): boolean {
  return (
    /^[\p{L}_][\p{L}\p{Nd}_]*$/u.test(text) &&
    !CONSTANTS.has(text) &&
    !isRoot(text) &&
    !["now", "uuidv4"].includes(text)
  );
}

function doubleQuoted(quoted: string): string {
  if (!quoted.startsWith("'")) return quoted;
  const escapes = new Map(Object.entries({ "\\'": "'", '"': '\\"' }));
  return `"${quoted.slice(1, -1).replace(/\\.|"/g, (part) => escapes.get(part) ?? part)}"`;
}
