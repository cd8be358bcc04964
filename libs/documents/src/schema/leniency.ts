import type { z } from "zod";
import { isJsonObject, type Json } from "../json.ts";
import type { Path } from "../problem.ts";

/** Kubernetes reads YAML 1.1, where all of these are booleans. */
const BOOLEANS = new Map([
  ["true", true],
  ["yes", true],
  ["on", true],
  ["false", false],
  ["no", false],
  ["off", false],
]);

export type SpellingAt = (path: Path) => string | undefined;

export function pathOf(issue: z.core.$ZodIssue): Path {
  return issue.path.map((part) => (typeof part === "number" ? part : String(part)));
}

/**
 * Rewrites, in place, a value that the schema refused but whose meaning is plain, and says whether it did.
 * Working from the refusals keeps every schema strict and leaves free-form data exactly as it was written.
 */
export function mend(root: Json, issue: z.core.$ZodIssue, spellingAt: SpellingAt): boolean {
  const path = pathOf(issue);
  const key = path.at(-1);
  const parent = path.slice(0, -1).reduce<Json | undefined>(childOf, root);
  const written = key === undefined ? undefined : childOf(parent, key);
  if (key === undefined || written === undefined) return false;
  const mismatch = issue.code === "invalid_type" || issue.code === "invalid_value";
  if (mismatch && written === null && isJsonObject(parent)) return delete parent[key];
  if (issue.code !== "invalid_type" || written === null) return false;

  const meant = convert(written, issue.expected, spellingAt(path));
  if (meant === undefined) return false;
  if (Array.isArray(parent)) parent[Number(key)] = meant;
  else if (isJsonObject(parent)) parent[key] = meant;
  return true;
}

function childOf(parent: Json | undefined, key: string | number): Json | undefined {
  if (Array.isArray(parent)) return parent[Number(key)];
  return isJsonObject(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}

function convert(written: Json, expected: string, spelling: string | undefined): Json | undefined {
  if (typeof written === "object") return undefined;
  if (expected === "array") return [written];
  if (typeof written !== "string") return expected === "string" ? (spelling ?? String(written)) : undefined;
  if (expected === "boolean") return BOOLEANS.get(written.toLowerCase());
  return expected === "number" && /^-?\d{1,15}(\.\d+)?$/.test(written) ? Number(written) : undefined;
}
