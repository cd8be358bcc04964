import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv } from "ajv";
import { globSync } from "tinyglobby";
import { expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { ROOT } from "#launcher";
import { starterFiles } from "../starter/files.ts";
import { SCHEMA_KINDS, schemaText } from "./file-schemas.ts";

const ajv = new Ajv({ strict: false });
const validators = Object.fromEntries(
  SCHEMA_KINDS.map((kind) => [kind, ajv.compile(JSON.parse(schemaText(kind)))]),
);
const starter = starterFiles(undefined)["story.yaml"];

// After a change to a zod schema: npx vitest run cli/src/definitions/file-schemas.test.ts --update
test.each(SCHEMA_KINDS)("schemas/%s.json is current", async (kind) => {
  await expect(schemaText(kind)).toMatchFileSnapshot(join(ROOT, `schemas/${kind}.json`));
});

test("the schemas accept every example file", () => {
  const examples = globSync("examples/**/*.yaml", { cwd: ROOT, ignore: ["**/node_modules/**"] }).map((path) =>
    readFileSync(join(ROOT, path), "utf8"),
  );
  const used = new Set();
  for (const document of [starter, ...examples].flatMap((text) => parseAllDocuments(text))) {
    const value = document.toJS();
    for (const kind of value.kind ? [value.kind.toLowerCase(), "definitions"] : ["agent"]) {
      validators[kind](value);
      expect(validators[kind].errors, document.toString()).toBeNull();
      used.add(kind);
    }
  }
  expect(used).toEqual(new Set(SCHEMA_KINDS));
});

test.each([
  ["a misspelt key", "needs:", "neds:"],
  ["an unknown step type", "type: signal", "type: signl"],
  ["a type on an engram step", "- name: speaker", "- name: speaker\n      type: engram"],
  ["a signal step without its stream", "stream: transcripts", ""],
])("the schemas refuse %s", (_, right, wrong) => {
  const story = parse(starter.replace(right, wrong));
  expect([validators.story(story), validators.definitions(story)]).toEqual([false, false]);
});
