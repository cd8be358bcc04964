import type { z } from "zod";
import { suggest } from "../suggestion.ts";

const REQUIRED = "this field is required. Add it.";

const TYPE_NAMES = new Map([
  ["string", "text"],
  ["number", "a number"],
  ["int", "a whole number"],
  ["boolean", "true or false"],
  ["array", "a list"],
  ["object", "a mapping of keys to values"],
  ["record", "a mapping of keys to values"],
]);

/** What to tell the user about a refusal for which the schema has no words of its own. */
export function wordIssue(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case "invalid_type":
      if (issue.input === undefined) return REQUIRED;
      return `expected ${TYPE_NAMES.get(issue.expected) ?? issue.expected}, but found ${describe(issue.input)}.${typeHint(issue.expected, issue.input)}`;
    case "invalid_value": {
      const choices = issue.values.map(String);
      if (issue.input === undefined) return `this field is required. ${suggest("", choices)}`;
      const found = typeof issue.input === "string" ? JSON.stringify(issue.input) : describe(issue.input);
      return `${found} is not allowed here. ${suggest(String(issue.input), choices)}`;
    }
    case "too_small":
      if (issue.origin === "string" || issue.origin === "array") {
        return issue.minimum === 1
          ? "must not be empty."
          : `must have a length of at least ${issue.minimum}.`;
      }
      return `must be ${issue.inclusive ? "at least" : "more than"} ${issue.minimum}, but is ${String(issue.input)}.`;
    case "too_big":
      if (typeof issue.input === "string")
        return `has ${issue.input.length} characters; the most is ${issue.maximum}.`;
      if (Array.isArray(issue.input)) return `has ${issue.input.length} items; the most is ${issue.maximum}.`;
      return `must be ${issue.inclusive ? "at most" : "less than"} ${issue.maximum}, but is ${String(issue.input)}.`;
    case "invalid_key":
      return issue.issues[0]?.message;
    default:
      return undefined;
  }
}

/** Text is not quoted back, because it may be a secret in the wrong place. */
function describe(value: unknown): string {
  if (value === null) return "nothing";
  if (Array.isArray(value)) return "a list";
  if (typeof value === "object") return "a mapping";
  return typeof value === "string" ? "text" : String(value);
}

function typeHint(expected: string, value: unknown): string {
  if (expected === "number" && typeof value === "string")
    return " Write digits only, with no unit or separator.";
  if (typeof value !== "object" || value === null) return "";
  if (expected === "array") return ` Start each item with "- ".`;
  if (expected === "string") return ` Put it in quotes, or in a "|" block.`;
  return Array.isArray(value) && (expected === "object" || expected === "record") ? ` Remove the "- ".` : "";
}
