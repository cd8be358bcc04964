// Writes comparisons and logic in prefix form, with the conversions that their operands need.

/** A piece of a rewritten action. */
export interface Operand {
  text: string;
  /** `metadata` is always text, or nil. A `test` gives true or false. */
  kind: "metadata" | "string" | "number" | "boolean" | "nil" | "test" | "unknown";
  /** It needs parentheses to be an argument. */
  isCall: boolean;
}

/** What a sender writes in metadata for "no". Any other text counts as true. */
const FALSE_TEXTS = '(list nil "" "false" "0")';

export function argumentOf({ text, isCall }: Operand): string {
  return isCall ? `(${text})` : text;
}

export function comparison(name: string, left: Operand, right: Operand): Operand {
  const ordered = name !== "eq" && name !== "ne";
  const pair = [left, right];
  if (!pair.some(({ kind }) => kind === "metadata")) return testOf(name, pair.map(argumentOf));
  const numeric = ordered
    ? !pair.some(({ kind, text }) => kind === "string" && !isQuotedNumber(text))
    : pair.some(({ kind, text }) => kind === "number" && !/^(0|-?[1-9]\d*)$/.test(text));
  return testOf(name, pair.map(numeric ? asNumber : asText));
}

export function negation(operand: Operand): Operand {
  const argument = argumentOf(operand);
  return operand.kind === "metadata" ? testOf("has", [argument, FALSE_TEXTS]) : testOf("not", [argument]);
}

/** `and` and `or` give one of their operands, which suits a fallback. A condition must give true or false. */
export function junction(name: "and" | "or", operands: Operand[], inCondition: boolean): Operand {
  const kinds = operands.map(({ kind }) => kind);
  const isFallback = name === "or" && (kinds.includes("string") || kinds.includes("number"));
  const isTest = inCondition || kinds.includes("test") || (kinds.includes("metadata") && !isFallback);
  if (isTest) return testOf(name, operands.map(asTest));
  return { text: [name, ...operands.map(argumentOf)].join(" "), kind: "unknown", isCall: true };
}

function testOf(name: string, args: string[]): Operand {
  return { text: [name, ...args].join(" "), kind: "test", isCall: true };
}

function asTest(operand: Operand): string {
  if (operand.kind === "test" || operand.kind === "boolean") return argumentOf(operand);
  return operand.kind === "metadata"
    ? `(not (${negation(operand).text}))`
    : `(not (empty ${argumentOf(operand)}))`;
}

function asNumber(operand: Operand): string {
  return operand.kind === "number" ? operand.text : `(float64 ${argumentOf(operand)})`;
}

function asText(operand: Operand): string {
  const argument = argumentOf(operand);
  if (operand.kind === "number" || operand.kind === "boolean") return `"${argument}"`;
  if (operand.kind === "test") return `(toString ${argument})`;
  // toString would write 1234567 as 1.234567e+06.
  if (operand.kind === "unknown")
    return `(ternary ${argument} (toJson ${argument}) (kindIs "string" ${argument}))`;
  return argument;
}

function isQuotedNumber(text: string): boolean {
  return /^"-?\d+(\.\d+)?"$/.test(text);
}
