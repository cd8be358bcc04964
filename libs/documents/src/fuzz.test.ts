import fc from "fast-check";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { measure } from "./go-duration.ts";
import { readDocuments } from "./index.ts";

const RUNS = { seed: 1, numRuns: 500 };
const read = (content) => readDocuments({ name: "a.yaml", content: Buffer.from(content) });
const runOf = (...tokens) => fc.string({ unit: fc.constantFrom(...tokens), maxLength: 25, size: "max" });
const yamlTokens = runOf(
  ..."[]{},\"'#|>?\t\n\\\ufeff\u00a0",
  ...[
    "a: ",
    "\n  ",
    "- ",
    "&a ",
    "*a ",
    "<<: ",
    "\n---\n",
    "\n...\n",
    "!!set ",
    "!x ",
    "%YAML 1.1\n",
    "1e999",
    "__proto__: ",
  ],
);

test.each([
  ["any bytes", fc.uint8Array()],
  ["any run of YAML's tokens", yamlTokens],
])("%s give JSON documents or problems with a line, and never a throw", (_, contents) => {
  fc.assert(
    fc.property(contents, (content) => {
      const { documents, problems } = read(content);
      for (const { value } of documents) expect(JSON.parse(JSON.stringify(value))).toEqual(value);
      for (const { line } of problems) expect(line).toBeGreaterThanOrEqual(1);
    }),
    RUNS,
  );
});

test("any value reads back as itself, from JSON and from YAML, in UTF-8 and UTF-16", () => {
  fc.assert(
    fc.property(fc.jsonValue({ maxDepth: 3 }), (any) => {
      const value = JSON.parse(JSON.stringify({ any }));
      for (const text of [JSON.stringify(value), stringify(value)]) {
        for (const content of [text, Buffer.from(`\ufeff${text}`, "utf16le")])
          expect(read(content).documents.map((each) => each.value)).toEqual([value]);
      }
    }),
    { ...RUNS, numRuns: 100 },
  );
});

test("a duration is the sum of its terms", () => {
  const term = fc.tuple(fc.nat(9999), fc.constantFrom(["ms", 1], ["s", 1e3], ["m", 6e4], ["h", 36e5]));
  fc.assert(
    fc.property(fc.array(term, { minLength: 1 }), (terms) => {
      const text = terms.map(([amount, [unit]]) => amount + unit).join("");
      expect(measure(text)).toBeCloseTo(
        terms.reduce((sum, [amount, [, ms]]) => sum + amount * ms, 0),
        2,
      );
    }),
    RUNS,
  );
});

test("any text is a finite duration by Go's grammar, or gets a reason that quotes it", () => {
  const grammar = /^[+-]?(0|((\d+\.?\d*|\.\d+)(ns|us|µs|ms|s|m|h))+)$/;
  const texts = fc.string({ unit: fc.constantFrom(..."019.+-smhdnuµe "), maxLength: 6 });
  fc.assert(
    fc.property(texts, (text) => {
      if (grammar.test(text)) expect(Number.isFinite(measure(text))).toBe(true);
      else expect(measure(text)).toContain(JSON.stringify(text));
    }),
    { ...RUNS, numRuns: 3000 },
  );
});
