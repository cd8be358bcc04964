import { expect, test } from "vitest";
import { z } from "zod";
import { check, durationSchema, formatProblem, readDocuments } from "../index.ts";

const schema = z.strictObject({
  name: z.string(),
  needs: z.array(z.string()).optional(),
  env: z.record(z.string(), z.string()).optional(),
  size: z.int().max(100).optional(),
  sticky: z.boolean().optional(),
  mode: z.enum(["memory", "durable"]).optional(),
  timeout: durationSchema.optional(),
  free: z.json().optional(),
});

function run(text) {
  const [document] = readDocuments({ name: "a.yaml", content: Buffer.from(text) }).documents;
  const result = check(schema, document);
  return result.ok ? result : result.findings.map((finding) => formatProblem(document.problem(finding)));
}

test("a number or boolean that stands for text keeps its spelling, in the source too", () => {
  const { value, source } = run("name: 1.10\nenv: {A: 007, B: True, C: 12345678901234567890, D: 0x1F}");
  expect(value).toEqual({ name: "1.10", env: { A: "007", B: "True", C: "12345678901234567890", D: "0x1F" } });
  expect(check(schema, { value: source }).value).toEqual(value);
});

test("a lone value stands for a list of one", () => {
  expect(run("name: a\nneeds: b").value.needs).toEqual(["b"]);
  expect(run("name: a\nneeds: 01").value.needs).toEqual(["01"]);
});

test("a quoted number, a YAML 1.1 boolean and an empty key are read as meant", () => {
  expect(run('name: a\nsize: "10"\nsticky: yes\nneeds:\nmode:').value).toEqual({
    name: "a",
    size: 10,
    sticky: true,
  });
});

test("an alias is read by the place where it is used, and free-form data is left alone", () => {
  expect(run("name: a\nfree: &e {A: 1, B: null}\nenv: *e").value).toMatchObject({
    free: { A: 1, B: null },
    env: { A: "1" },
  });
});

test.each([
  ["nmae: a", 'a.yaml:1: unknown key "nmae". Did you mean "name"?'],
  ["size: 1", "a.yaml:1: name: this field is required. Add it."],
  ["name: a\nmode: durabel", 'a.yaml:2: mode: "durabel" is not allowed here. Did you mean "durable"?'],
  ["name: a\nmode: disk", 'a.yaml:2: mode: "disk" is not allowed here. Use one of: memory, durable.'],
  ["name: a\nsize: 101", "a.yaml:2: size: must be at most 100, but is 101."],
  ["name: a\nsize: 1.5", "a.yaml:2: size: expected a whole number, but found 1.5."],
  [
    "name: a\ntimeout: 10",
    'a.yaml:2: timeout: "10" has no unit. Write 10s for seconds or 10ms for milliseconds.',
  ],
  [
    "name: a\nneeds:\n  b: c",
    'a.yaml:2: needs: expected a list, but found a mapping. Start each item with "- ".',
  ],
])("%j gets one problem that says what to do", (text, message) => {
  expect(run(text)).toEqual([message]);
});

test("an integer that a number would round is refused at its line, unless it is a schema's bound", () => {
  expect(run("name: a\nfree:\n  ids: [1, 9123456789012345677]")).toEqual([
    "a.yaml:3: free.ids[1] is 9123456789012345677, which a number rounds to 9123456789012346000. Put it in quotes to keep its digits.",
  ]);
  expect(run("name: a\nfree: 0x7FFFFFFFFFFFFFFF")).toEqual([expect.stringContaining("9223372036854775807")]);
  expect(run("name: a\nfree: {n: 1e30, inputsSchema: {maximum: 9223372036854775807}}").ok).toBe(true);
});
