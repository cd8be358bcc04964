import { expect, test } from "vitest";
import { compileValue } from "./index.ts";

const scope = { inputs: { n: 3, none: null, tags: ["a"] }, steps: { "a-b": { ok: true } } };
const render = (value) => compileValue(value).render(scope);

test.each([
  ["{{ inputs.n }}", 3],
  [" {{ inputs.tags }}\n", ["a"]],
  ["{{ inputs.none }}", null],
  ["{{ steps['a-b'] }}", { ok: true }],
  ["{{ default 5 inputs.other }}", 5],
  ['{{ dict "n" (add 1 2) }}', { n: 3 }],
  ["{{ toJson inputs.tags }}", '["a"]'],
  ['{{ toDate "2006" "2020" }}', "2020-01-01T00:00:00Z"],
  ["{{ inputs.n }}{{ inputs.n }}", "33"],
])("%j gives %j", (source, value) => {
  expect(render(source)).toEqual(value);
});

test("templates are found at any depth, and keys are left alone", () => {
  expect(render({ "{{ k }}": [1, { n: "n={{ inputs.n }}" }, "x{{ 1 }}"] })).toEqual({
    "{{ k }}": [1, { n: "n=3" }, "x1"],
  });
});

test("data that looks like a template is not expanded", () => {
  expect(compileValue("{{ packet.a }}").render({ packet: { a: "{{ 1 }}" } })).toBe("{{ 1 }}");
});

test("the result shares nothing with the scope", () => {
  expect(render("{{ inputs.tags }}")).not.toBe(scope.inputs.tags);
});

test.each([
  ["{{ steps.other.text }}", "steps.other is missing", true],
  ['{{ index .steps "a-b" "text" }}', 'steps["a-b"].text is missing', true],
  ["{{ inputs.other }}", "inputs.other is missing", false],
  ["{{ inputs.tags[1] }}", "inputs.tags[1] is missing", false],
])("%s fails with its place in the value", (source, reason, missingStep) => {
  expect(() => render({ a: [source] })).toThrow(
    expect.objectContaining({ reason, missingStep, path: ["a", 0] }),
  );
});

test("a wrapper becomes its template's value, with its variables in reach", () => {
  const template = compileValue({
    $bubuTemplate: "{{ list .a $b }}",
    $bubuTemplateVars: { a: "{{ inputs.n }}", b: "{{ $x := 7 }}{{ $x }}" },
  });
  expect(template.render(scope)).toEqual([3, "7"]);
  expect(template.roots).toEqual(new Set(["inputs"]));
});

test("a malformed wrapper is refused", () => {
  expect(() => compileValue({ $bubuTemplate: 1 })).toThrow("must be a string");
  expect(() => compileValue({ $bubuTemplate: "a", $bubuTemplateVars: [] })).toThrow("must be an object");
});

test("a number that JSON cannot hold is an error", () => {
  expect(() => render('{{ float64 "inf" }}')).toThrow("JSON cannot hold");
});
