import { type Checkable, check, refusedKey } from "@weir/documents";
import { envSchema, hooksSchema, STREAM_EVENTS } from "@weir/hooks";
import { z } from "zod";
import type { Stream } from "./definition.ts";
import { KUBERNETES_METADATA, MAX_STREAM_NAME, objectAt, type Reading, statusSchema } from "./manifest.ts";

export const streamSchema = z.strictObject({
  apiVersion: z.literal("weir.dev/v1alpha1"),
  kind: z.literal("Stream"),
  metadata: z.strictObject({
    name: z.string().min(1).max(MAX_STREAM_NAME),
    namespace: refusedKey("streams have no namespace. Remove this field."),
    ...KUBERNETES_METADATA,
  }),
  spec: z.strictObject({ lifecycle_hooks: hooksSchema(STREAM_EVENTS), env: envSchema }).prefault({}),
  status: statusSchema,
});

export function readStream(document: Checkable): Reading<Stream> {
  const checked = check(streamSchema, document);
  if (!checked.ok) return { errors: checked.findings, warnings: [] };
  const { metadata, spec } = checked.value;
  const definition: Stream = {
    kind: "Stream",
    name: metadata.name,
    hooks: spec.lifecycle_hooks,
    env: spec.env,
    source: objectAt(checked.source, []),
  };
  return { definition, errors: [], warnings: [] };
}
