import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { compileText, TemplateError } from "./index.ts";

const read = (name) => readFileSync(new URL(`cases/${name}`, import.meta.url), "utf8");
const scope = JSON.parse(read("template-scope.json"));
const cases = read("template-cases.jsonl")
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line));
const render = (source) => compileText(source).render(scope);

describe("the reference cases", () => {
  test.each(cases.filter((each) => !each.error))("$template renders as $text", ({ template, text }) => {
    expect(render(template)).toBe(text);
  });

  test.each(cases.filter((each) => each.error))("$template is an error", ({ template }) => {
    expect(() => render(template)).toThrow(TemplateError);
  });
});
