import { expect, test } from "vitest";
import { inputsProblem, loadDefinitions } from "./index.ts";

const load = (texts) =>
  loadDefinitions(texts.map((text, n) => ({ name: `${n}.yaml`, content: Buffer.from(text) })));
const messagesOf = (texts) => load(texts).errors.map(({ message }) => message);
const story = (spec, name = "call") =>
  JSON.stringify({
    apiVersion: "bubustack.io/v1alpha1",
    kind: "Story",
    metadata: { name },
    spec: { pattern: "realtime", steps: [{ name: "mic", ref: { name: "mic" } }], ...spec },
  });

test.each([
  ["maxMessages", 100_000, (n) => ({ backpressure: { buffer: { maxMessages: n } } })],
  ["maxBytes", 268_435_456, (n) => ({ backpressure: { buffer: { maxBytes: n } } })],
  ["maxEntries", 100_000, (n) => ({ fanIn: { maxEntries: n } })],
  ["rules", 256, (n) => ({ routing: { rules: Array(n).fill({ action: "allow" }) } })],
  ["redactFields", 256, (n) => ({ recording: { redactFields: Array(n).fill("a") } })],
])("%s may be %d and no more, wherever it is set", (field, most, settings) => {
  for (const key of ["streaming", "settings"]) {
    const withValue = (n) => [story({ transports: [{ name: "t", transportRef: "t", [key]: settings(n) }] })];
    expect(messagesOf(withValue(most))).toEqual([]);
    expect(messagesOf(withValue(most + 1))).toEqual([expect.stringMatching(`${field}: .*${most}`)]);
  }
});

const aliased = `kind: Engram\na: &a ${"x".repeat(30_000)}\nb: [${Array(100).fill("*a")}]`;

test.each([
  ["1001 files", Array(1001).fill("kind: Engram"), "there are 1001 files; the most is 1000"],
  ["1001 documents", ["kind: Engram\n---\n".repeat(1001)], "more than 1000 documents"],
  ["1001 unreadable documents", ["*a\n---\n".repeat(1001)], "more than 1000 documents"],
  ["files of 5 MiB together", Array(5).fill("#".repeat(2 ** 20)), "more than 4 MiB together"],
  ["small files whose aliases add up", Array(100).fill(aliased), "more than 8 MiB together"],
])("%s are refused with one error", (_, texts, cause) => {
  expect(messagesOf(texts)).toEqual([expect.stringContaining(cause)]);
});

test("an inputsSchema over 64 KiB is refused", () => {
  expect(messagesOf([story({ inputsSchema: { description: "x".repeat(65_536) } })])).toEqual([
    expect.stringMatching(/inputsSchema: .*the most is 65536/),
  ]);
});

test("a pattern that backtracks without end is cut off, and the schema still works afterwards", () => {
  const [definition] = load([
    story({ inputsSchema: { properties: { id: { pattern: "^(a+)+$" } } } }),
  ]).definitions;
  expect(inputsProblem(definition, { id: `${"a".repeat(60)}!` })).toContain("more than 500 ms");
  expect(inputsProblem(definition, { id: "aaa" })).toBeUndefined();
  expect(inputsProblem(definition, { id: "b" })).toContain("must match pattern");
});
