import type { Json } from "../json.ts";
import type { Path } from "../problem.ts";

/** A document's values, with aliases and merges resolved, each remembering where and how it was written. */
export type Outline = ScalarOutline | ListOutline | MapOutline;

interface Extent {
  line: number;
  /** Roughly the characters that the value takes once every alias in it is written out. */
  size: number;
  /** The values that it holds once every alias in it is written out, itself included. */
  values: number;
  depth: number;
}

export interface ScalarOutline extends Extent {
  kind: "scalar";
  value: string | number | boolean | null;
  /** `1.10` for the number 1.1, `007` for 7. */
  spelling: string;
  /** A `|` block, whose lines are the file's lines. */
  literal: boolean;
}

export interface ListOutline extends Extent {
  kind: "list";
  items: Outline[];
}

export interface MapOutline extends Extent {
  kind: "map";
  entries: Map<string, Entry>;
}

export interface Entry {
  /** The line of the key, which is above that of a nested value. */
  line: number;
  outline: Outline;
}

export function valueOfOutline(outline: Outline): Json {
  switch (outline.kind) {
    case "scalar":
      return outline.value;
    case "list":
      return outline.items.map(valueOfOutline);
    case "map":
      return Object.fromEntries(
        [...outline.entries].map(([key, entry]) => [key, valueOfOutline(entry.outline)]),
      );
  }
}

/** The entry at `path`, or the nearest one above it when the path leads to something that is missing. */
export function locate(root: Outline, path: Path): Entry {
  let found: Entry = { line: root.line, outline: root };
  for (const part of path) {
    const next = childOf(found, part);
    if (!next) break;
    found = next;
  }
  return found;
}

function childOf(parent: Entry, part: string | number): Entry | undefined {
  const { outline } = parent;
  if (outline.kind === "list") {
    const item = typeof part === "number" ? outline.items[part] : undefined;
    return item && { line: item.line, outline: item };
  }
  // A lone value that stands for a list is that list's first item.
  if (part === 0) return parent;
  return outline.kind === "map" ? outline.entries.get(String(part)) : undefined;
}
