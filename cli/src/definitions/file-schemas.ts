import { agentFileSchema } from "@weir/hooks";
import { storySchema, streamSchema, transportSchema } from "@weir/story";
import { z } from "zod";

type JsonSchema = z.core.JSONSchema.BaseSchema;

export const SCHEMA_KINDS = ["story", "transport", "stream", "definitions", "agent"] as const;
export type SchemaKind = (typeof SCHEMA_KINDS)[number];

const SOURCES = {
  story: storySchema,
  transport: transportSchema,
  stream: streamSchema,
  agent: agentFileSchema,
};
const DRAFT = "http://json-schema.org/draft-07/schema#";

/** The JSON Schema of a kind of file, as text. Draft 7 is the newest that editors agree on. */
export function schemaText(kind: SchemaKind): string {
  const body = kind === "definitions" ? anyDefinition() : convert(SOURCES[kind]);
  return `${JSON.stringify({ $schema: DRAFT, title: `Weir ${kind} file`, ...body }, null, 2)}\n`;
}

/** For a file of several documents, each of which is judged by its `kind`. */
function anyDefinition(): JsonSchema {
  const byKind = { Story: storySchema, Transport: transportSchema, Stream: streamSchema };
  // Converted as one, so that the three share their `definitions`.
  const { anyOf = [], ...shared } = convert(z.union(Object.values(byKind)));
  return {
    type: "object",
    required: ["kind"],
    properties: { kind: { enum: Object.keys(byKind) } },
    allOf: Object.keys(byKind).map((kind, index) => ({
      if: { required: ["kind"], properties: { kind: { const: kind } } },
      // biome-ignore lint/suspicious/noThenProperty: it is a keyword of JSON Schema.
      then: anyOf[index],
    })),
    ...shared,
  };
}

function convert(schema: z.ZodType): JsonSchema {
  return z.toJSONSchema(schema, {
    target: "draft-7",
    io: "input",
    unrepresentable: "any",
    override({ zodSchema, jsonSchema }): void {
      // A key that must be absent, such as an engram step's `type`.
      if (zodSchema instanceof z.ZodUndefined) jsonSchema.not = {};
    },
  });
}
