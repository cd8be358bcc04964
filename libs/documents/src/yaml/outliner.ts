import {
  type Alias,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  type ParsedNode,
  type Scalar,
  type YAMLMap,
} from "yaml";
import { UnreadableFileError } from "../problem.ts";
import { suggest } from "../suggestion.ts";
import type { Entry, ListOutline, MapOutline, Outline, ScalarOutline } from "./outline.ts";
import type { ParseBudget } from "./parse-budget.ts";

/** Far above any real file, far below what overflows the stack of code that walks a value. */
export const MAX_DEPTH = 100;

export const TOO_DEEP: string = `values nest more than ${MAX_DEPTH} deep here. Flatten them.`;

/** A cap on what aliases add, not on their number: a few nested ones can stand for gigabytes. */
const MAX_ALIASED_MIB = 4;

export const QUOTE_TEMPLATE = `YAML reads a value that starts with "{{" as a mapping. Put the whole value in quotes: '{{ ... }}'.`;

export const NO_BREAK_INDENT =
  "this line is indented with no-break spaces (U+00A0), as text copied from a web page can be. Indent with plain spaces.";

export const SLASH_COMMENT = `comments start with "#", in JSON files too. Change or remove this one.`;

/** Turns the parsed documents of one file into outlines. Throws `UnreadableFileError` at the first thing JSON cannot hold. */
export class Outliner {
  readonly #lineAt: (offset: number) => number;
  readonly #budget: ParseBudget;
  /** An anchor has no outline yet while its own content is being read. */
  readonly #anchors = new Map<string, Outline | undefined>();
  #aliasedSize = 0;
  /** Of the current document. */
  #aliasedValues = 0;

  constructor(lineAt: (offset: number) => number, budget: ParseBudget) {
    this.#lineAt = lineAt;
    this.#budget = budget;
  }

  document(root: ParsedNode): Outline {
    this.#anchors.clear();
    this.#aliasedValues = 0;
    const outline = this.#node(root, 0);
    // Written out, each value would come with a comma or a line end.
    this.#budget.spendTokens(2 * this.#aliasedValues, outline.line);
    return outline;
  }

  #node(node: ParsedNode, level: number): Outline {
    const line = this.#lineAt(node.range[0]);
    checkDepth(level, line);
    if (isAlias(node)) return this.#alias(node, line, level);
    if (node.anchor) this.#anchors.set(node.anchor, undefined);
    let outline: Outline;
    if (isMap(node)) outline = this.#map(node, line, level);
    else if (isSeq(node)) outline = this.#list(node.items, line, level);
    else outline = scalarOutline(node, line);
    if (node.anchor) this.#anchors.set(node.anchor, outline);
    return outline;
  }

  #alias({ source: name }: Alias, line: number, level: number): Outline {
    const outline = this.#anchors.get(name);
    if (!outline) throw new UnreadableFileError(line, this.#whyUnresolved(name));
    checkDepth(level + outline.depth, line);
    this.#aliasedSize += outline.size;
    if (this.#aliasedSize > MAX_ALIASED_MIB * 2 ** 20) {
      throw new UnreadableFileError(
        line,
        `the aliases in this file expand to more than ${MAX_ALIASED_MIB} MiB. Use fewer aliases of values that hold aliases.`,
      );
    }
    // The alias itself has been counted as one value.
    this.#aliasedValues += outline.values - 1;
    return outline;
  }

  #whyUnresolved(name: string): string {
    if (this.#anchors.has(name))
      return `the alias *${name} is inside its own anchor. Move it out of &${name}.`;
    const fix =
      this.#anchors.size > 0
        ? suggest(name, [...this.#anchors.keys()])
        : `Define &${name} first, or quote the value if it is text.`;
    return `the alias *${name} has no anchor above it in this document. ${fix}`;
  }

  #list(nodes: readonly ParsedNode[], line: number, level: number): ListOutline {
    const items = nodes.map((node) => this.#node(node, level + 1));
    return { kind: "list", items, line, ...extentOf(items, 0) };
  }

  #map(node: YAMLMap.Parsed, line: number, level: number): MapOutline {
    const entries = new Map<string, Entry>();
    const inherited: MapOutline[] = [];
    for (const pair of node.items) {
      const key = this.#key(pair.key, level);
      const outline = pair.value ? this.#node(pair.value, level + 1) : emptyOutline(key.line);
      if (isScalar(pair.key) && pair.key.type === "PLAIN" && key.spelling === "<<") {
        inherited.push(...mergeSources(outline, key.line));
        continue;
      }
      const earlier = entries.get(key.spelling);
      if (earlier) {
        throw new UnreadableFileError(
          key.line,
          `the key "${key.spelling}" is already set on line ${earlier.line}. Remove one of the two, or add the "-" or "---" that should part them.`,
        );
      }
      entries.set(key.spelling, { line: key.line, outline });
    }
    for (const [key, entry] of inherited.flatMap((source) => [...source.entries])) {
      if (!entries.has(key)) entries.set(key, entry);
    }
    const values = [...entries.values()].map((entry) => entry.outline);
    const keysSize = [...entries.keys()].reduce((sum, key) => sum + key.length, 0);
    return { kind: "map", entries, line, ...extentOf(values, keysSize) };
  }

  #key(node: ParsedNode, level: number): ScalarOutline {
    const key = this.#node(node, level + 1);
    const plain = isScalar(node) && node.type === "PLAIN" ? node.source : "";
    if (plain.startsWith("\u00a0")) throw new UnreadableFileError(key.line, NO_BREAK_INDENT);
    // Inside braces, YAML would join such a comment to the key that follows it.
    if (/^\/[/*].*\s"/.test(plain)) throw new UnreadableFileError(key.line, SLASH_COMMENT);
    if (key.kind === "scalar") return key;
    throw new UnreadableFileError(
      key.line,
      key.kind === "map" ? QUOTE_TEMPLATE : "a list cannot be a key. Put it in quotes.",
    );
  }
}

function checkDepth(depth: number, line: number): void {
  if (depth > MAX_DEPTH) throw new UnreadableFileError(line, TOO_DEEP);
}

function scalarOutline({ value, source, type }: Scalar.Parsed, line: number): ScalarOutline {
  const held =
    value === null || typeof value === "boolean" || (typeof value === "number" && Number.isFinite(value));
  return {
    kind: "scalar",
    // JSON has no infinity or NaN, so `.inf` and a commit hash such as 12e45678 stay text.
    value: held ? value : source,
    spelling: source,
    literal: type === "BLOCK_LITERAL",
    line,
    size: source.length + 4,
    values: 1,
    depth: 0,
  };
}

function emptyOutline(line: number): ScalarOutline {
  return { kind: "scalar", value: null, spelling: "", literal: false, line, size: 4, values: 1, depth: 0 };
}

function mergeSources(outline: Outline, line: number): MapOutline[] {
  const sources = outline.kind === "list" ? outline.items : [outline];
  if (sources.every((source) => source.kind === "map")) return sources;
  throw new UnreadableFileError(
    line,
    `"<<" merges mappings only. Give it an alias of one, as in "<<: *defaults".`,
  );
}

function extentOf(
  children: readonly Outline[],
  keysSize: number,
): Pick<Outline, "size" | "values" | "depth"> {
  return {
    size: children.reduce((sum, child) => sum + child.size, keysSize + 4),
    values: children.reduce((sum, child) => sum + child.values, 1),
    depth: children.reduce((deepest, child) => Math.max(deepest, child.depth + 1), 0),
  };
}
