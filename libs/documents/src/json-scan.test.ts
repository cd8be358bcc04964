import fc from "fast-check";
import { expect, test } from "vitest";
import { scanJson } from "./json-scan.ts";

const scan = (text, limits = {}) => scanJson(Buffer.from(text), { depth: 1000, values: 1e6, ...limits });
const parses = (text) => {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
};

test("the scan accepts exactly what JSON.parse does", () => {
  const piece = fc.constantFrom(...'[]{},:"\\ \t\n\f-+.eE019ué\u0001', "", "true", "nul", '"a"', "\\u00e9");
  const damaged = fc
    .tuple(fc.json({ maxDepth: 3 }), fc.nat(), fc.nat(2), piece)
    .map(([json, place, cut, put]) => {
      const at = place % (json.length + 1);
      return json.slice(0, at) + put + json.slice(at + cut);
    });
  const soup = fc.array(piece, { maxLength: 7 }).map((pieces) => pieces.join(""));
  fc.assert(
    fc.property(fc.oneof(damaged, soup), (text) => (scan(text) === undefined) === parses(text)),
    { seed: 1, numRuns: 5000 },
  );
});

test("a mistake is given by its byte, and a byte-order mark is none", () => {
  expect(scan('{"é": [1, ]}')).toEqual({ kind: "syntax", at: 11 });
  expect(scan("\ufeff{}")).toBeUndefined();
});

test("depth, values and strings may reach their limits and no more", () => {
  const text = '{"a": [1, {}], "b": "[[[,,,"}';
  expect(scan(text, { depth: 3, values: 5 })).toBeUndefined();
  expect(scan(text, { depth: 2 })).toEqual({ kind: "depth" });
  expect(scan(text, { stringBytes: 8 })).toBeUndefined();
  expect(scan(text, { stringBytes: 7 })).toEqual({ kind: "stringBytes" });
  expect(scan(text, { values: 4 })).toEqual({ kind: "values" });
});
