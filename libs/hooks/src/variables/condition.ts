import type { Comparison, Condition, Hook } from "../definition/hook.ts";
import { lookUp, REFERENCE, type Variables } from "./variables.ts";

const COMPARISON = String.raw`\s*(?:\$\{(${REFERENCE})\}|(${REFERENCE}))\s*(==|!=)\s*(?:"([^"]*)"|'([^']*)'|([^\s"'&|=$()]+))\s*(&&|\|\||$)`;

/** Undefined unless `text` is comparisons joined by `&&` and `||`. */
export function parseCondition(text: string): Condition | undefined {
  const anyOf: Comparison[][] = [];
  let group: Comparison[] = [];
  for (const [, braced, bare, operator, double, single, word, joint] of text.matchAll(
    new RegExp(COMPARISON, "gy"),
  )) {
    group.push({
      variable: braced ?? bare ?? "",
      operator: operator === "==" ? "==" : "!=",
      value: double ?? single ?? word ?? "",
    });
    if (joint === "&&") continue;
    anyOf.push(group);
    group = [];
    if (joint === "") return { text, anyOf };
  }
  return undefined;
}

/** True for a hook with no condition. A variable with no value is empty. */
export function conditionHolds({ condition }: Hook, variables: Variables): boolean {
  const holds = ({ variable, operator, value }: Comparison): boolean =>
    (lookUp(variable, variables).text === value) === (operator === "==");
  return condition?.anyOf.some((group) => group.every(holds)) ?? true;
}
