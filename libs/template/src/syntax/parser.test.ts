import fc from "fast-check";
import { expect, test } from "vitest";
import { compileCondition, compileText, compileValue, TemplateError } from "../index.ts";

const RUNS = { seed: 7, numRuns: 1500 };

const PIECES = [
  ..."{{ }} {{- -}} /* */ ( ) | , := = == . $ $x .a packet steps ['a'] [0] [ \" ' ` \\ - 1 0x 1e nil".split(
    " ",
  ),
  ...'if else end with range break continue and eq index list printf "%d" "a" é \ud800'.split(" "),
  " ",
  "\n",
];

const piece = fc.constantFrom(...PIECES);
const action = fc.array(piece, { maxLength: 4 }).map((pieces) => `{{ ${pieces.join(" ")} }}`);

function expectOnlyTemplateErrors(source) {
  for (const compile of [compileText, compileCondition, compileValue]) {
    try {
      compile(source).render({ packet: { a: [1] } });
    } catch (error) {
      expect(error).toBeInstanceOf(TemplateError);
      expect(error.reason).not.toMatch(/Cannot read prop|is not iterable|call stack/);
      expect(error.column).toBeLessThanOrEqual(source.split("\n")[error.line - 1].length + 1);
    }
  }
}

test.each([
  ["any text", fc.string({ unit: "binary" }).map((text) => `{{${text}`)],
  ["any run of tokens", fc.string({ unit: piece, maxLength: 30 }).map((text) => `{{${text}`)],
  ["any run of actions", fc.string({ unit: action, maxLength: 4 })],
])("%s renders, or fails with a template error that points into it", (_, sources) => {
  fc.assert(fc.property(sources, expectOnlyTemplateErrors), RUNS);
});

test("a quoted string reads back as itself", () => {
  const quote = compileText("{{ quote packet.text }}");
  fc.assert(
    fc.property(fc.string({ unit: "binary" }), (text) => {
      expect(compileText(`{{ ${quote.render({ packet: { text } })} }}`).render({})).toBe(text);
    }),
    RUNS,
  );
});
