import { type Origin, TemplateError } from "../template-error.ts";

type ActionKind = "field" | "variable" | "word" | "number" | "quoted" | "key" | "operator" | "symbol";

export interface Token {
  kind: ActionKind | "text" | "open" | "close" | "end";
  text: string;
  at: number;
  /** Space came before it, which is all that tells `.a .b` from `.a.b`. */
  spaced: boolean;
}

const SPACE = " \t\r\n";

/** In order of precedence: `.5` is a number before it is a field, and `||` an operator before a pipe. */
const PATTERNS: readonly [ActionKind, RegExp][] = [
  ["number", /[+-]?\.?\d(?:[eEpP][+-]|[\w.])*/y],
  ["field", /\.[\p{L}\p{Nd}_]+/uy],
  ["variable", /\$[\p{L}\p{Nd}_]*/uy],
  ["word", /[\p{L}_][\p{L}\p{Nd}_]*/uy],
  ["quoted", /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`[^`]*`/y],
  ["key", /\[\s*(?:"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|\d+)\s*\]/y],
  ["operator", /[=!]==?|[<>]=?|&&|\|\||!/y],
  ["symbol", /:=|[=|(),.]/y],
];

/** The forms that keep fractions, which `add` and `div` cut off. */
const ARITHMETIC = new Map(
  Object.entries({
    "+": "addf A B; text is joined with print A B",
    "-": "subf A B",
    "*": "mulf A B",
    "/": "divf A B",
    "%": "mod A B",
  }),
);

/** Reads tokens on demand, so that the first mistake in the text is the one reported. */
export class Lexer {
  readonly origin: Origin;
  readonly #source: string;
  readonly #ahead: Token[] = [];
  #offset = 0;
  #openedAt: number | undefined;

  constructor(origin: Origin) {
    this.origin = origin;
    this.#source = origin.source;
  }

  peek(distance = 0): Token {
    for (;;) {
      const token = this.#ahead[distance];
      if (token) return token;
      this.#ahead.push(this.#openedAt === undefined ? this.#outside() : this.#inside(this.#openedAt));
    }
  }

  next(): Token {
    const token = this.peek();
    this.#ahead.shift();
    return token;
  }

  /** Consumes the next token if it is this keyword or symbol. */
  accept(text: string): boolean {
    if (this.peek().text !== text) return false;
    this.next();
    return true;
  }

  error(reason: string, at: number): TemplateError {
    return new TemplateError(reason, this.origin, at);
  }

  #outside(): Token {
    for (;;) {
      const at = this.#offset;
      if (at >= this.#source.length) return { kind: "end", text: "", at, spaced: false };
      const open = this.#source.indexOf("{{", at);
      if (open !== at) return this.#text(open === -1 ? this.#source.length : open);
      this.#offset += this.#trimsLeft(at) ? 4 : 2;
      if (!this.#source.startsWith("/*", this.#offset)) {
        this.#openedAt = at;
        return { kind: "open", text: "{{", at, spaced: false };
      }
      const end = this.#source.indexOf("*/", this.#offset + 2);
      this.#offset = end + 2;
      if (end === -1 || !this.#close()) throw this.error("a comment must end with */}} or */ -}}", at);
    }
  }

  #text(until: number): Token {
    const at = this.#offset;
    let end = until;
    if (this.#trimsLeft(until)) while (end > at && this.#isSpace(end - 1)) end--;
    this.#offset = until;
    return { kind: "text", text: this.#source.slice(at, end), at, spaced: false };
  }

  #inside(openedAt: number): Token {
    const start = this.#offset;
    for (; ; this.#offset++) {
      const at = this.#offset;
      if (this.#close()) return { kind: "close", text: "}}", at, spaced: true };
      if (!this.#isSpace(at)) break;
    }
    const at = this.#offset;
    if (at >= this.#source.length) throw this.error('this "{{" is never closed with "}}"', openedAt);
    for (const [kind, pattern] of PATTERNS) {
      pattern.lastIndex = at;
      const text = pattern.exec(this.#source)?.[0];
      if (text === undefined) continue;
      this.#offset += text.length;
      return { kind, text, at, spaced: at > start };
    }
    throw this.error(strayCharacter(this.#source.charAt(at), at > start), at);
  }

  #close(): boolean {
    const trims = this.#isSpace(this.#offset) && this.#source.startsWith("-}}", this.#offset + 1);
    if (!trims && !this.#source.startsWith("}}", this.#offset)) return false;
    this.#offset += trims ? 4 : 2;
    while (trims && this.#isSpace(this.#offset)) this.#offset++;
    this.#openedAt = undefined;
    return true;
  }

  #trimsLeft(open: number): boolean {
    return this.#source[open + 2] === "-" && this.#isSpace(open + 3);
  }

  #isSpace(offset: number): boolean {
    return offset < this.#source.length && SPACE.includes(this.#source.charAt(offset));
  }
}

function strayCharacter(character: string, spaced: boolean): string {
  if ("\"'`".includes(character)) return `this ${character} is never closed`;
  if (character === "[")
    return "brackets hold a quoted key or a position; for anything else write index X KEY";
  if (character === "-" && !spaced)
    return `unexpected "-": a name with a dash goes in brackets, as in steps['a-b']`;
  const call = ARITHMETIC.get(character);
  if (call) return `unexpected "${character}": arithmetic is written as calls, as in ${call}`;
  return `unexpected ${JSON.stringify(character)}`;
}
