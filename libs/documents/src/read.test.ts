import { expect, test } from "vitest";
import { formatProblem, readDocuments } from "./index.ts";

const read = (content) => readDocuments({ name: "a.yaml", content: Buffer.from(content) });
const values = (content) => {
  const { documents, problems } = read(content);
  expect(problems).toEqual([]);
  return documents.map(({ value }) => value);
};
const problems = (content) => read(content).problems.map(formatProblem);

const CLEAN = "name: café\nbody: |\n  one\n  two\n";

test.each([
  ["a byte-order mark", `\ufeff${CLEAN}`],
  ["UTF-16LE", Buffer.from(`\ufeff${CLEAN}`, "utf16le")],
  ["UTF-16BE", Buffer.from(`\ufeff${CLEAN}`, "utf16le").swap16()],
  ["UTF-16 and no mark", Buffer.from(CLEAN, "utf16le")],
  ["CRLF", CLEAN.replaceAll("\n", "\r\n")],
  ["CR", CLEAN.replaceAll("\n", "\r")],
  ["comments and empty documents", `# top\n---\n${CLEAN}---\n# nothing\n`],
  ["JSON indented by tabs", JSON.stringify({ name: "café", body: "one\ntwo\n" }, null, "\t")],
])("a file with %s reads like the clean one", (_form, content) => {
  expect(values(content)).toEqual([{ name: "café", body: "one\ntwo\n" }]);
});

test("a mapping's own keys win over merged ones, and an earlier merge over a later", () => {
  const [value] = values("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}");
  expect(value.c).toEqual({ x: 3, y: 1, z: 2 });
});

test("the key `on` stays text, even under a YAML 1.1 directive", () => {
  expect(values("%YAML 1.1\n---\non: off\nday: 2026-01-02")).toEqual([{ on: "off", day: "2026-01-02" }]);
});

test("a key named __proto__ is data like any other", () => {
  expect(JSON.stringify(values("__proto__: {a: 1}"))).toBe('[{"__proto__":{"a":1}}]');
});

test("a broken document does not hide the others, and lines count from the top of the file", () => {
  const { documents, problems } = read("a: 1\n---\nb: 1\nb: 2\n---\nc:\n  - x\n  - y\n");
  expect(problems).toMatchObject([{ line: 4 }]);
  expect(documents[1].problem({ path: ["c", 1], message: "" }).line).toBe(8);
});

test.each([
  ["a tab indent", "a:\n\tb: 1", /^a.yaml:2: .*tab.*Indent with spaces/],
  ["a no-break space indent", "a:\n\u00a0\u00a0b: 1", /^a.yaml:2: .*no-break spaces/],
  ["a no-break space after a key", "a:\u00a01\nb: 2", /^a.yaml:1: .*no-break space/],
  ["a Markdown fence", "```yaml\na: 1\n```", /^a.yaml:1: .*code fence/],
  ["a // comment", '// note\n{\n"a": 1\n}', /^a.yaml:1: comments start with "#"/],
  ["a // comment inside JSON", '{\n"a": 1,\n// note\n"b": 2\n}', /^a.yaml:3: comments start with "#"/],
  ["a duplicate key", "a: 1\nb: 2\na: 3", /^a.yaml:3: the key "a" is already set on line 1/],
  ["a duplicate key in JSON", '{"a": 1,\n"a": 2}', /^a.yaml:2: the key "a"/],
  ["invalid UTF-8", Buffer.from("a: 1\nb: café", "latin1"), /^a.yaml:2: .*Save the file as UTF-8/],
  ["a control character", "a: 1\nb: \u001b", /^a.yaml:2: .*U\+001B/],
  ["an unquoted template", "a: 1\nif: {{ inputs.x }}", /^a.yaml:2: .*in quotes/],
  ["an unquoted template before text", "a: {{ inputs.x }} b", /^a.yaml:1: .*in quotes/],
  ["a colon in plain text", "a: note: this", /^a.yaml:1: .*Quote the value/],
  ["a misspelt alias", "a: &base 1\nb: *bsae", /^a.yaml:2: .*Did you mean "base"/],
  ["an alias inside its anchor", "a: &a [*a]", /inside its own anchor/],
  ["a merge of text", "a: {<<: b}", /merges mappings only/],
  ["an unknown tag", "a: !Ref b", /Remove the tag/],
  ["deep nesting", "[".repeat(200) + "]".repeat(200), /nest more than 100/],
  ["nesting deeper than the stack", "[".repeat(20_000) + "]".repeat(20_000), /nest more than 100/],
  ["too many bytes", "#".repeat(5 * 2 ** 20), /larger than 4 MiB/],
])("%s is named, with its line", (_form, content, message) => {
  expect(problems(content)).toEqual([expect.stringMatching(message)]);
});

test("aliases are limited by what they expand to, not by their number", () => {
  expect(values(`a: &a x\nb: [${"*a,".repeat(5000)}]`)[0].b).toHaveLength(5000);
  const levels = Array.from({ length: 12 }, (_, n) => `k${n + 1}: &k${n + 1} [${`*k${n},`.repeat(9)}]`);
  expect(problems(["k0: &k0 x", ...levels].join("\n"))).toEqual([
    expect.stringContaining("expand to more than"),
  ]);
});
