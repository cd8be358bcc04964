import { expect, test } from "vitest";
import { compileCondition } from "./index.ts";

const holds = (source, a = null) => compileCondition(source).render({ packet: { a } });

test("a blank condition is true", () => {
  expect(holds(" \n")).toBe(true);
});

test.each([true, "true", " YES ", "y", "1"])("%j is true", (value) => {
  expect(holds("{{ packet.a }}\n", value)).toBe(true);
});

test.each([false, "False", "no", "N", "0", ""])("%j is false", (value) => {
  expect(holds("{{ packet.a }}", value)).toBe(false);
});

test.each([[1], [0], [null], ["maybe"], [[]], [{}]])("%j is an error", (value) => {
  expect(() => holds("{{ packet.a }}", value)).toThrow("must give true or false");
});

test("printed text decides when there is more than one action", () => {
  expect([true, false].map((a) => holds("{{ if packet.a }}yes{{ end }}", a))).toEqual([true, false]);
});

test("a condition without braces is checked when it compiles", () => {
  expect(holds("no")).toBe(false);
  expect(() => compileCondition("packet.a")).toThrow("true, false or a template");
});

test("default works on a root that the scope lacks", () => {
  expect(holds('{{ eq (default "en" inputs.language) "en" }}')).toBe(true);
});
