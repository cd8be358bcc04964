import { expect, test } from "vitest";
import { inputsProblem, loadDefinitions, loadDefinitionsInTurns, parseStory } from "./index.ts";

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

const step = (fields) => story({ steps: [{ name: "a", ref: { name: "a" }, ...fields }] });
const webhook = { type: "webhook", url: "https://example.com" };
const hook = (fields) =>
  story({ lifecycle_hooks: [{ name: "a", on: "storyrun.finished", action: webhook, ...fields }] });
const many = (count) => Array(count).fill({});
const long = "x".repeat(200_000);

test.each([
  ["nested lists", "[".repeat(4e6), "nest more than 100"],
  ["nested mappings", "{a: ".repeat(1e5), "nest more than 100"],
  ["nested block lists", "- ".repeat(1e5), "nest more than 100"],
  ["nested explicit keys", "? ".repeat(1e5), "nest more than 100"],
  ["nested keys on one line", "a: ".repeat(1e5), "nest more than 100"],
  ["tiny values", `[${"1,".repeat(2e6)}]`, "more than 100000 YAML tokens"],
  ["lines of one scalar", `|\n a${"\n".repeat(1e6)} a`, "more than 100000 YAML tokens"],
  ["escapes of one scalar", `"${"\\q".repeat(1e6)}"`, "more than 100000 YAML tokens"],
  [
    "aliased values",
    `a: &a [${"1,".repeat(500)}]\nb: [${"*a,".repeat(500)}]`,
    "more than 250000 YAML tokens",
  ],
  ["aliased text", `a: &a ${long}\nb: [${"*a,".repeat(500)}]`, "expand to more than 4 MiB"],
  ["documents", "a\n---\n".repeat(1e4), "more than 1000 documents"],
  ["empty documents", "---\n".repeat(2e4), "more than 1000 documents"],
  ["tag directives", "%TAG !a! b\n".repeat(1e3), "more than 100 %TAG"],
  ["bytes in a document", story({ version: long.repeat(15) }), "the most is 1048576"],
  ["hours", story({ policy: { timeouts: { story: `${"9".repeat(1000)}h` } } }), "2562047h"],
  ["steps", story({ steps: many(2000) }), "the most is 100."],
  ["compensations", story({ compensations: many(2000) }), "the most is 50."],
  ["transports", story({ transports: many(3000) }), "2000 in all"],
  ["hooks", story({ lifecycle_hooks: many(3000) }), "2000 in all"],
  ["lanes", story({ transports: Array(3).fill({ streaming: { lanes: many(1000) } }) }), "2000 in all"],
  ["bytes in a with", step({ with: { long } }), "the most is 65536"],
  ["retries", step({ execution: { retry: { maxRetries: 1e4 } } }), /maxRetries: .*10/],
  ["characters in a template", step({ if: `{{ "${long}" }}` }), "131072 characters"],
  ["nested calls", step({ if: `{{ ${"(".repeat(1e5)}` }), "100 levels"],
  ["seconds for a hook", hook({ timeout: "100h" }), "at most 120s"],
])("a file with far too many %s gets one error, which names the limit", (_, text, limit) => {
  expect(messagesOf([text])).toEqual([expect.stringMatching(limit)]);
});

test("the files of one set share the limit on tokens", () => {
  const text = `kind: Engram\na: |\n${" a\n".repeat(90_000)}`;
  expect(messagesOf([text, text])).toEqual([]);
  expect(messagesOf([text, text, text])).toEqual([expect.stringContaining("more than 250000 YAML tokens")]);
});

test.each([
  ["block", (levels) => `kind: Engram\na:\n ${"- ".repeat(levels - 1)}x`],
  ["flow", (levels) => `kind: Engram\na: ${"[".repeat(levels - 1)}x${"]".repeat(levels - 1)}`],
])("%s nesting may be 100 levels and no more", (_, nested) => {
  expect(messagesOf([nested(100)])).toEqual([]);
  expect(messagesOf([nested(101)])).toEqual([expect.stringContaining("nest more than 100")]);
});

test.each([
  ["empty transports", story({ transports: many(2000) })],
  ["empty hooks", story({ lifecycle_hooks: many(2000) })],
  ["unknown needs", step({ needs: Array(2000).fill("nobody") })],
  ["unknown keys", story(Object.fromEntries(Array.from({ length: 2000 }, (_, n) => [`key${n}`, 1])))],
])("of thousands of %s, the first 100 are shown", (_, text) => {
  const messages = messagesOf([text]);
  expect(messages).toHaveLength(101);
  expect(messages.at(-1)).toContain("only the first 100 are shown");
});

test("a service's other work gets a turn between the documents of a set", async () => {
  const files = ["a", "b"].map((name) => ({ name, content: Buffer.from(story({}, name)) }));
  let turns = 0;
  setImmediate(() => turns++);
  const { definitions } = await loadDefinitionsInTurns(files, {});
  expect([turns, definitions.length]).toEqual([1, 2]);
});

test("a stored Story opens although a file may no longer hold so many transports", () => {
  const transports = Array.from({ length: 2001 }, (_, n) => ({ name: `t${n}`, transportRef: "t" }));
  expect(parseStory(JSON.parse(story({ transports }))).transports).toHaveLength(2001);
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
