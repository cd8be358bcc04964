import type { Json } from "../json.ts";
import { isLongInteger, longIntegerProblem } from "../long-integers.ts";
import { type Finding, MAX_PROBLEMS, type Path } from "../problem.ts";
import type { SpellingAt } from "./leniency.ts";

/** A schema for 64-bit integers states their range, and nobody is given those numbers. */
const SCHEMA_BOUND = /Schema\.(.+\.)?(exclusiveM|m)(ax|in)imum$/;

/** The numbers of a document that have lost digits which its file has. */
export function roundedNumbers(root: Json, spellingAt: SpellingAt): Finding[] {
  const findings: Finding[] = [];
  const visit = (value: Json, path: Path): void => {
    if (findings.length > MAX_PROBLEMS) return;
    if (typeof value === "object" && value !== null) {
      for (const [key, member] of Object.entries(value))
        visit(member, [...path, Array.isArray(value) ? Number(key) : key]);
    } else if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
      const digits = decimalOf(spellingAt(path) ?? "");
      if (isLongInteger(digits) && !SCHEMA_BOUND.test(path.join(".")))
        findings.push({ path, message: `${longIntegerProblem({ path, digits })}.` });
    }
  };
  visit(root, []);
  return findings;
}

/** YAML also writes integers with a plus sign or leading zeros, in hex and in octal. */
function decimalOf(spelling: string): string {
  return /^([+-]?\d+|0x[\da-fA-F]+|0o[0-7]+)$/.test(spelling) ? String(BigInt(spelling)) : spelling;
}
