import type { Item } from "./ledger.ts";

/**
 * `early` is for a timer or the end of an input, and `lapsed` for the lease of an agent that kept renewing it. The last
 * three are for calls: an interrupted packet that arrived, a step with two handlers at once, and a call that did not succeed.
 */
export const VIOLATION_KINDS = [
  "lost",
  "doubled",
  "reordered",
  "early",
  "lapsed",
  "stale",
  "overlapped",
  "unfinished",
] as const;

/** A breach of a guarantee. */
export interface Violation {
  kind: (typeof VIOLATION_KINDS)[number];
  item: string;
}

export function nameOf({ flow, lane, number }: Item): string {
  return `${flow} ${lane} #${number}`;
}
