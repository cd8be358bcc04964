import { expect, test } from "vitest";
import { inputsProblem, parseStory } from "../index.ts";

function storyWith(inputsSchema) {
  const spec = { pattern: "realtime", steps: [{ name: "a", ref: { name: "a" } }], inputsSchema };
  return parseStory({ apiVersion: "bubustack.io/v1alpha1", kind: "Story", metadata: { name: "s" }, spec });
}

const SCHEMA = {
  $id: "inputs",
  type: "object",
  required: ["room"],
  additionalProperties: false,
  "x-kubernetes-preserve-unknown-fields": true,
  properties: { room: { type: "string" }, voices: { type: "array", items: { $ref: "#/$defs/voice" } } },
  $defs: { voice: { enum: ["ada", "bo"] } },
};

test.each([
  [{ room: "a", voices: ["ada"] }, undefined],
  [{}, "inputs.room is required"],
  [{ room: 1 }, "inputs.room must be string"],
  [{ room: "a", rom: 1 }, "inputs.rom is not a field of the schema"],
  [{ room: "a", voices: ["ada", "cy"] }, 'inputs.voices[1] must be one of ["ada","bo"]'],
])("the inputs %j have the problem: %s", (inputs, problem) => {
  expect(inputsProblem(storyWith(SCHEMA), inputs)).toBe(problem);
});

test("a Story without a schema takes any inputs", () => {
  expect(inputsProblem(storyWith(undefined), { a: 1 })).toBeUndefined();
});

test("$schema chooses the draft", () => {
  const $schema = "https://json-schema.org/draft/2020-12/schema";
  const story = storyWith({ $schema, properties: { a: { prefixItems: [{ type: "number" }] } } });
  expect(inputsProblem(story, { a: ["x"] })).toBe("inputs.a[0] must be number");
});

test.each([
  [{ properties: { a: { type: "text" } } }, "spec.inputsSchema.properties.a.type must be one of"],
  [{ $ref: "https://schemas.invalid/a.json" }, "nothing is fetched"],
  [{ properties: { a: { pattern: "(" } } }, "Invalid regular expression"],
])("the schema %j is refused when the Story is read", (schema, message) => {
  expect(() => storyWith(schema)).toThrow(message);
});
