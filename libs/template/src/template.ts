import type { Json } from "./json.ts";

export type Root = "inputs" | "steps" | "packet";

export const ROOTS: readonly Root[] = ["inputs", "steps", "packet"];

/** What a template reads. A property may be a getter: it is read at most once a render, and only if needed. */
export interface Scope {
  inputs?: Json;
  steps?: Json;
  packet?: Json;
}

export interface CompileOptions {
  /** The roots that the template may name. All three by default. */
  roots?: readonly Root[];
  /** Refuses the clock and the random functions, so that one scope always gives one result. */
  deterministic?: boolean;
}

export interface Template<T> {
  /** Every root that a render may read. */
  readonly roots: ReadonlySet<Root>;
  /** Never changes the scope, and shares no object with it. */
  render(scope: Scope): T;
}

export function isRoot(name: unknown): name is Root {
  return name === "inputs" || name === "steps" || name === "packet";
}
