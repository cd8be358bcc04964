// JSON.parse can take 20 bytes of memory for each byte of text, so text from outside is scanned first.
// This file imports nothing, so the SDK and `weir agent hook` can use it without paying for a parser.

export interface JsonLimits {
  /** Levels of lists and objects. */
  depth: number;
  /** Lists, objects and scalars, in all. */
  values: number;
  /** How many values a list or an object counts for. 1 by default. */
  containerWeight?: number;
  /** Of one string or number, as it is written. */
  stringBytes?: number;
}

/** The limit that a text passes, or the byte at which it stops being JSON. */
export type JsonFlaw = { kind: "depth" | "values" | "stringBytes" } | { kind: "syntax"; at: number };

const code = (character: string): number => character.charCodeAt(0);
const QUOTE = code('"');
const BACKSLASH = code("\\");
const COMMA = code(",");
const COLON = code(":");
const OPEN_LIST = code("[");
const CLOSE_LIST = code("]");
const OPEN_OBJECT = code("{");
const CLOSE_OBJECT = code("}");
const MINUS = code("-");
const PLUS = code("+");
const POINT = code(".");
const ZERO = code("0");
const NINE = code("9");
const SPACE = code(" ");
const NEWLINE = code("\n");
const TAB = code("\t");
const RETURN = code("\r");
const codes = (characters: string): number[] => [...characters].map(code);
const WORDS = new Map(["true", "false", "null"].map((word) => [code(word), codes(word)]));
const EXPONENTS = codes("eE");
const ESCAPES = codes('"\\/bfnrt');
const UNICODE_ESCAPE = code("u");
const HEX_DIGITS = codes("0123456789abcdefABCDEF");
const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf];

/**
 * Checks the syntax and the size of a JSON text without building its value. A byte-order mark is skipped,
 * as a decoder would. Whether the bytes inside strings are valid UTF-8 is not checked.
 */
export function scanJson(json: Uint8Array, limits: JsonLimits): JsonFlaw | undefined {
  const { containerWeight = 1, stringBytes = Number.POSITIVE_INFINITY } = limits;
  const cursor = new JsonCursor(json);
  /** The bracket that each open list or object waits for. */
  const closers: number[] = [];
  const syntax = (): JsonFlaw => ({ kind: "syntax", at: cursor.at });
  for (let values = 1; values <= limits.values; values++) {
    if (closers.at(-1) === CLOSE_OBJECT && !cursor.key()) return syntax();
    const first = cursor.next();
    const start = cursor.at;
    if (first === OPEN_LIST || first === OPEN_OBJECT) {
      cursor.at++;
      values += containerWeight - 1;
      const closer = first === OPEN_LIST ? CLOSE_LIST : CLOSE_OBJECT;
      if (closers.push(closer) > limits.depth) return { kind: "depth" };
      if (cursor.next() !== closer) continue;
    } else if (!cursor.scalar(first)) return syntax();
    else if (cursor.at - start > stringBytes) return { kind: "stringBytes" };
    while (closers.length > 0 && cursor.next() === closers.at(-1)) {
      cursor.at++;
      closers.pop();
    }
    if (closers.length === 0) return cursor.next() === END ? undefined : syntax();
    if (!cursor.take(COMMA)) return syntax();
  }
  return { kind: "values" };
}

const END = -1;

/** A place in the text. A method that reads something moves past it, and says whether it was well formed. */
class JsonCursor {
  at: number;
  readonly #json: Uint8Array;

  constructor(json: Uint8Array) {
    this.#json = json;
    this.at = BYTE_ORDER_MARK.every((byte, index) => json[index] === byte) ? BYTE_ORDER_MARK.length : 0;
  }

  /** Skips white space, and gives the byte after it. */
  next(): number {
    const json = this.#json;
    let { at } = this;
    let byte = json[at] ?? END;
    while (byte === SPACE || byte === NEWLINE || byte === TAB || byte === RETURN) byte = json[++at] ?? END;
    this.at = at;
    return byte;
  }

  take(byte: number): boolean {
    if (this.#byte() !== byte) return false;
    this.at++;
    return true;
  }

  key(): boolean {
    return this.next() === QUOTE && this.#string() && this.next() === COLON && this.take(COLON);
  }

  scalar(first: number): boolean {
    if (first === QUOTE) return this.#string();
    if (first <= NINE) return this.#number();
    return WORDS.get(first)?.every((byte) => this.take(byte)) ?? false;
  }

  #byte(): number {
    return this.#json[this.at] ?? END;
  }

  #takeAny(bytes: readonly number[]): boolean {
    return bytes.includes(this.#byte()) && this.take(this.#byte());
  }

  #string(): boolean {
    const json = this.#json;
    this.at++;
    for (;;) {
      let { at } = this;
      let byte = json[at] ?? END;
      while (byte >= SPACE && byte !== QUOTE && byte !== BACKSLASH) byte = json[++at] ?? END;
      this.at = at;
      if (!this.take(BACKSLASH)) return this.take(QUOTE);
      if (this.#takeAny(ESCAPES)) continue;
      if (!this.take(UNICODE_ESCAPE)) return false;
      for (let digits = 0; digits < 4; digits++) if (!this.#takeAny(HEX_DIGITS)) return false;
    }
  }

  #number(): boolean {
    this.take(MINUS);
    if (!this.take(ZERO) && !this.#digits()) return false;
    if (this.take(POINT) && !this.#digits()) return false;
    if (!this.#takeAny(EXPONENTS)) return true;
    if (!this.take(PLUS)) this.take(MINUS);
    return this.#digits();
  }

  #digits(): boolean {
    const start = this.at;
    while (this.#byte() >= ZERO && this.#byte() <= NINE) this.at++;
    return this.at > start;
  }
}
