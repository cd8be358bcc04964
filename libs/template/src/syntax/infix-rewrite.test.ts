import { expect, test } from "vitest";
import { compileCondition, compileText, compileValue } from "../index.ts";

const metadata = { noisy: "false", final: "true", level: "10", gain: "0.50", user: "1234567", lang: "EN" };
const scope = {
  inputs: { limit: 9, user: 1_234_567, lang: "EN" },
  packet: { type: "a", text: 'say "hi"', n: 3, tags: ["x"], id: "9123456789012345677", metadata },
};

function suggestionFor(compile, source) {
  try {
    compile(source);
  } catch (error) {
    return /: write (.*)/.exec(error.reason)?.[1];
  }
}

test.each([
  ["packet.metadata.noisy == true", false],
  ["packet.metadata.final === True", true],
  ["false != .packet.metadata['noisy']", false],
  ['index packet.metadata "final" == true', true],
  ["packet.metadata.absent == true", false],
  ["packet.metadata.absent == null", true],
  ["packet.metadata.level == 10", true],
  ["packet.metadata.level > 9", true],
  ['packet.metadata.level > "9"', true],
  ["packet.metadata.level gt inputs.limit", true],
  ["packet.metadata.gain == 0.5", true],
  ["packet.metadata.user == inputs.user", true],
  ["packet.metadata.lang == inputs.lang", true],
  ["packet.metadata.lang | lower == 'en'", true],
  ["!packet.metadata.noisy", true],
  ["!packet.metadata.final", false],
  ["packet.metadata.final && packet.metadata.noisy", false],
  ["packet.absent || packet.text", true],
  ["packet.absent && packet.absent.deeper == 1", false],
  ["packet.n == 3 || packet.n == 4 && packet.type == 'b'", true],
  ["(packet.n == 3 || packet.n == 4) && packet.type == 'b'", false],
  ['and (packet.n > 2) (packet.metadata.noisy == false) (eq packet.type "a")', true],
  ['eq packet.type "a" && !(packet.n >= 4)', true],
  ["not packet.n == 4", true],
  ["1 < packet.n < 3", false],
  ["2 > len packet.tags", true],
  ["packet.type == a", true],
  [`packet.text == 'say "hi"'`, true],
  ["packet.id > 9123456789012345676", true],
])("what is suggested for %s gives %s", (infix, expected) => {
  const suggestion = suggestionFor(compileCondition, `{{ ${infix} }}`);
  expect(compileCondition(`{{ ${suggestion} }}`).render(scope)).toBe(expected);
});

test("a fallback keeps its value, and a keyword or variable stays in front of the suggestion", () => {
  expect(suggestionFor(compileValue, "{{ packet.metadata.lang || 'en' }}")).toBe(
    'or packet.metadata.lang "en"',
  );
  expect(suggestionFor(compileText, "{{ 1 }}{{ if $x := packet.n == 3 }}{{ end }}")).toBe("eq packet.n 3");
});

test.each(["packet.n == 1 + 2", "packet.n ==", "packet.n == 1 2", `1 == ${"(".repeat(5_000)}`])(
  "no rewrite is suggested for an action with a second mistake (%#)",
  (infix) => expect(() => compileText(`{{ ${infix} }}`)).toThrow("a function comes before its values"),
);

test("comparing text with a boolean or a number says how to do it", () => {
  expect(() => compileText("{{ eq packet.metadata.noisy true }}").render(scope)).toThrow(
    'with "true" in quotes',
  );
  expect(() => compileText("{{ gt packet.metadata.level 1 }}").render(scope)).toThrow("float64");
});

test("a long integer keeps its digits through a template", () => {
  const template = compileValue([
    "{{ add1 packet.id }}",
    "{{ add 1 2 }}",
    "n{{ int 1234567890123456800.0 }}",
  ]);
  expect(template.render(scope)).toEqual(["9123456789012345678", 3, "n1234567890123456800"]);
});
