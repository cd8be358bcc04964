import { z } from "zod";
import type { Json } from "../json.ts";
import { type Finding, formatPath, MAX_PROBLEMS, type Path } from "../problem.ts";
import { closestTo, suggest } from "../suggestion.ts";
import { mend, pathOf, type SpellingAt } from "./leniency.ts";
import { roundedNumbers } from "./rounded-numbers.ts";
import { wordIssue } from "./wording.ts";

export type Checked<T> =
  /** `source` is the input with its loose forms settled. Checking it again gives the same value, without the file. */
  { ok: true; value: T; source: Json } | { ok: false; findings: Finding[] };

/** A `Document`, or a bare value that came from no file. */
export interface Checkable {
  value: Json;
  spellingAt?: SpellingAt;
}

/**
 * Reads a value through a schema. Where the schema leaves no doubt, a number or boolean stands for its text (and
 * the reverse), a lone value for a list of one, and a key with no value for an absent key.
 */
export function check<T>(
  schema: z.ZodType<T>,
  { value, spellingAt = () => undefined }: Checkable,
): Checked<T> {
  const source = structuredClone(value);
  // A finished issue no longer knows its schema, so the keys that it allows are noted on the way.
  const allowedKeys = new Map<readonly string[], string[]>();
  const error = (issue: z.core.$ZodRawIssue): string | undefined => {
    if (issue.code === "unrecognized_keys" && issue.inst instanceof z.ZodObject) {
      allowedKeys.set(issue.keys, keysOf(issue.inst));
    }
    return wordIssue(issue);
  };
  for (;;) {
    const result = schema.safeParse(source, { error });
    if (result.success) {
      // By now, a number that stands for text has become that text.
      const findings = roundedNumbers(source, spellingAt);
      return findings.length > 0 ? { ok: false, findings } : { ok: true, value: result.data, source };
    }
    const { issues } = result.error;
    // One mend can uncover another: `needs: 1` becomes a list, and then its item becomes text.
    const mended = issues.filter((issue) => mend(source, issue, spellingAt));
    if (mended.length === 0) return { ok: false, findings: findingsOf(issues, allowedKeys) };
  }
}

/** A key that is known but not accepted. Its message replaces the one for an unknown key. */
export function refusedKey(message: string): z.ZodOptional<z.ZodNever> {
  return z.never({ error: message }).optional();
}

function keysOf(schema: z.ZodObject): string[] {
  return Object.entries(schema.shape)
    .filter(([, field]) => !(field instanceof z.ZodOptional && field.unwrap() instanceof z.ZodNever))
    .map(([key]) => key);
}

function findingsOf(
  issues: readonly z.core.$ZodIssue[],
  allowedKeys: ReadonlyMap<readonly string[], string[]>,
): Finding[] {
  const findings: Finding[] = [];
  // Each field gets one finding, and a misspelt key is not reported a second time as a missing one.
  const explained = new Set<string>();
  for (const issue of issues) {
    if (issue.code !== "unrecognized_keys") continue;
    const path = pathOf(issue);
    const allowed = allowedKeys.get(issue.keys) ?? [];
    for (const key of issue.keys) {
      if (findings.length > MAX_PROBLEMS) return findings;
      const meant = closestTo(key, allowed);
      if (meant !== undefined) explained.add(formatPath([...path, meant]));
      const message = about(path, `unknown key ${JSON.stringify(key)}. ${suggest(key, allowed)}`);
      findings.push({ path: [...path, key], message });
    }
  }
  for (const issue of issues) {
    if (findings.length > MAX_PROBLEMS) break;
    const path = pathOf(issue);
    if (issue.code === "unrecognized_keys" || explained.has(formatPath(path))) continue;
    explained.add(formatPath(path));
    findings.push({ path, message: about(path, issue.message) });
  }
  return findings;
}

function about(path: Path, message: string): string {
  return path.length === 0 ? message : `${formatPath(path)}: ${message}`;
}
