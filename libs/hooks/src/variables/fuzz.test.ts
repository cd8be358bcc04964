import fc from "fast-check";
import { expect, test } from "vitest";
import { conditionHolds, parseCondition } from "./condition.ts";
import { expand, join } from "./variables.ts";

const RUNS = { seed: 1, numRuns: 500 };
const noise = fc.string({
  unit: fc.constantFrom(
    ..."${}\"'\\. A[1",
    "${A}",
    "==",
    "!=",
    "&&",
    "||",
    "${HOOK_a_RESPONSE.",
    "__proto__",
  ),
  maxLength: 15,
});

test("a variable's value arrives as it is, whatever it holds", () => {
  const literal = noise.map((text) => text.replaceAll("$", ""));
  fc.assert(
    fc.property(literal, noise, literal, (before, value, after) => {
      const variables = { event: new Map([["A", value]]), env: new Map() };
      expect(join(expand(`${before}\${A}${after}`, variables))).toBe(before + value + after);
    }),
    RUNS,
  );
});

test("any template expands to text against any response, and none of it counts as the author's", () => {
  fc.assert(
    fc.property(noise, fc.oneof(noise, fc.json()), (template, response) => {
      const variables = {
        event: new Map(),
        env: new Map(),
        responses: new Map([["HOOK_A_RESPONSE", response]]),
      };
      for (const piece of expand(`${template}\${HOOK_a_RESPONSE.0}`, variables)) {
        expect(piece.text).toBeTypeOf("string");
        expect(piece.source).not.toBe("env");
      }
    }),
    RUNS,
  );
});

test("a condition reads back as its comparisons, with && binding tighter than ||", () => {
  const comparison = fc.record({
    variable: fc.constantFrom("A", "B"),
    operator: fc.constantFrom("==", "!="),
    value: fc.oneof(
      fc.constant("x"),
      noise.map((text) => text.replaceAll('"', "")),
    ),
  });
  const some = (item) => fc.array(item, { minLength: 1, maxLength: 3 });
  const written = ({ variable, operator, value }) => `${variable} ${operator} "${value}"`;
  fc.assert(
    fc.property(some(some(comparison)), (anyOf) => {
      const text = anyOf.map((group) => group.map(written).join(" && ")).join(" || ");
      expect(parseCondition(text)).toEqual({ text, anyOf });
    }),
    RUNS,
  );
});

test("any text is refused as a condition, or can be decided", () => {
  fc.assert(
    fc.property(noise, (text) => {
      const condition = parseCondition(`A ==${text}`);
      expect(conditionHolds({ condition }, { event: new Map(), env: new Map() })).toBeTypeOf("boolean");
    }),
    RUNS,
  );
});

test("a response that was cut off inside a string of quotes has no fields, and is not scanned once for each", () => {
  const responses = new Map([["HOOK_A_RESPONSE", `{"id": "${'\\"'.repeat(300_000)}`]]);
  expect(join(expand("${HOOK_A_RESPONSE.id}", { event: new Map(), env: new Map(), responses }))).toBe("");
});

test("a field of a response that nests too deeply to be written out has no value", () => {
  const responses = new Map([["HOOK_A_RESPONSE", `{"id": ${"[".repeat(30_000)}${"]".repeat(30_000)}}`]]);
  expect(join(expand("${HOOK_A_RESPONSE.id}", { event: new Map(), env: new Map(), responses }))).toBe("");
});
