import type { Item } from "./ledger.ts";

/** A breach of a guarantee. `early` is for a timer, and `lapsed` for the lease of an agent that kept renewing it. */
export interface Violation {
  kind: "lost" | "doubled" | "reordered" | "early" | "lapsed";
  item: string;
}

export function nameOf({ flow, lane, number }: Item): string {
  return `${flow} ${lane} #${number}`;
}
