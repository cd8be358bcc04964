import { distinctBy, durationSchema, positiveDurationSchema } from "@weir/documents";
import { envSchema, hooksSchema, STORY_EVENTS } from "@weir/hooks";
import { z } from "zod";
import {
  jsonObjectSchema,
  KUBERNETES_METADATA,
  labelSchema,
  objectNameSchema,
  statusSchema,
} from "../manifest.ts";
import { freeSettingsSchema, streamingSchema } from "../transport/settings-schema.ts";
import { executionFields, podSettings, retrySchema, stepSchema } from "./step-schema.ts";

/** `streaming` is the older name of `realtime`. */
const patternSchema = z.enum(["realtime", "streaming"], {
  error: ({ input }) => {
    if (input === "batch") return `Weir runs realtime Stories, not batch ones. Set "pattern: realtime".`;
    if (input !== undefined) return undefined;
    return `a Story without a pattern is a batch Story, which Weir does not run. Add "pattern: realtime".`;
  },
});

const transportSchema = z.strictObject({
  name: labelSchema,
  transportRef: objectNameSchema,
  description: z.string().optional(),
  settings: freeSettingsSchema,
  streaming: streamingSchema,
});

const policySchema = z.strictObject({
  timeouts: z
    .strictObject({
      story: positiveDurationSchema.optional(),
      step: positiveDurationSchema.optional(),
      gracefulShutdownTimeout: durationSchema.optional(),
      disconnectGrace: durationSchema.optional(),
    })
    .prefault({}),
  retries: z
    .strictObject({ stepRetryPolicy: retrySchema.optional(), continueOnStepFailure: z.boolean().optional() })
    .prefault({}),
  execution: z
    .strictObject({ ...podSettings("job", "maxRecursionDepth", "realtime", "resources"), ...executionFields })
    .optional(),
  storage: jsonObjectSchema.optional(),
  with: jsonObjectSchema.optional(),
  concurrency: z.int().optional(),
  priority: z.int().optional(),
  queue: z.string().optional(),
});

/** Batch jobs, which are never run: only their names matter, since no step may share one. */
const cleanupSchema = z
  .array(z.looseObject({ name: labelSchema }))
  .max(50)
  .default(() => []);

export const storySchema = z.strictObject({
  apiVersion: z.literal("bubustack.io/v1alpha1"),
  kind: z.literal("Story"),
  metadata: z.strictObject({
    name: objectNameSchema,
    namespace: labelSchema.default("default"),
    ...KUBERNETES_METADATA,
  }),
  spec: z.strictObject({
    pattern: patternSchema,
    steps: z.array(stepSchema).min(1).max(100),
    transports: z
      .array(transportSchema)
      .superRefine(distinctBy("name"))
      .default(() => []),
    inputsSchema: jsonObjectSchema.optional(),
    outputsSchema: jsonObjectSchema.optional(),
    concurrency: z
      .strictObject({
        mode: z.enum(["parallel", "serial", "cancelPrevious"]).default("parallel"),
        scope: z.enum(["storyrun", "participant"]).default("storyrun"),
      })
      .prefault({}),
    policy: policySchema.prefault({}),
    lifecycle_hooks: hooksSchema(STORY_EVENTS),
    env: envSchema,
    compensations: cleanupSchema,
    finally: cleanupSchema,
    version: z.string().optional(),
    output: z.unknown().optional(),
  }),
  status: statusSchema,
});

export type StoryManifest = z.output<typeof storySchema>;
export type StorySpec = StoryManifest["spec"];
