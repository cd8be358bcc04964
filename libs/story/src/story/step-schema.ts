import { durationSchema, positiveDurationSchema, refusedKey, suggest } from "@weir/documents";
import { z } from "zod";
import { jsonObjectSchema, labelSchema, MAX_STREAM_NAME, objectNameSchema } from "../manifest.ts";
import { isTemplate } from "./templates.ts";

const TYPES = ["signal", "condition", "parallel", "sleep", "stop", "executeStory"];

export const retrySchema = z.strictObject({
  maxRetries: z.int().min(0).max(10).optional(),
  delay: durationSchema.optional(),
  maxDelay: durationSchema.optional(),
  jitter: z.int().min(0).max(100).optional(),
  backoff: z.enum(["exponential", "linear", "constant"]).optional(),
});

/** Settings of upstream's pods and jobs. Their names are listed so that a misspelt one is caught, and their values are not read. */
export function podSettings(...names: string[]): Record<string, z.ZodOptional<z.ZodUnknown>> {
  return Object.fromEntries(names.map((name) => [name, z.unknown().optional()]));
}

/** What a step's `execution` and a Story's `policy.execution` share. */
export const executionFields = {
  ...podSettings("cache", "placement", "security", "serviceAccountName", "storage"),
  timeout: positiveDurationSchema.optional(),
  retry: retrySchema.optional(),
};

const common = {
  name: labelSchema,
  id: labelSchema.optional(),
  needs: z.array(z.string()).default(() => []),
  transport: z.string().optional(),
  if: z.string().optional(),
  with: jsonObjectSchema.optional(),
  runtime: jsonObjectSchema.optional(),
  waitFor: z.literal("storyrun.ready").optional(),
  execution: z
    .strictObject({
      ...podSettings(
        "automountServiceAccountToken",
        "debug",
        "imagePullPolicy",
        "maxInlineSize",
        "probes",
        "rbac",
      ),
      ...executionFields,
    })
    .optional(),
  sideEffects: z.boolean().optional(),
  // These serve upstream's pods and batch jobs. Routing does not read them, there or here.
  secrets: z.record(z.string(), z.string()).optional(),
  allowFailure: z.boolean().optional(),
  requires: z.array(z.string()).optional(),
  idempotencyKeyTemplate: z.string().optional(),
  postExecution: jsonObjectSchema.optional(),
};

const primitive = {
  ...common,
  ref: refusedKey(`a step has "ref" or "type", not both. Remove one.`),
  repliesFrom: refusedKey(`only a step with "ref" can get replies. Use "needs".`),
};

const refSchema = z.strictObject(
  {
    name: objectNameSchema,
    namespace: labelSchema.optional(),
    version: z.string().optional(),
    uid: z.string().optional(),
  },
  {
    error: ({ code, input }) => {
      if (code !== "invalid_type") return undefined;
      if (typeof input === "string") return `expected a mapping. Write "ref: {name: ${input}}".`;
      return input === undefined
        ? `a step needs an engram, as in "ref: {name: my-engram}", or a "type".`
        : undefined;
    },
  },
);

const signalConfig = z.strictObject({
  stream: z
    .string()
    .min(1)
    .refine(
      (name) => isTemplate(name) || name.length <= MAX_STREAM_NAME,
      `a stream's name has at most ${MAX_STREAM_NAME} characters.`,
    ),
  type: z
    .string()
    .min(1, { abort: true })
    .refine(
      (type) => isTemplate(type) || !type.split(".").includes(""),
      `a signal's type has no empty part between its dots. Write one such as "utterance.heard".`,
    ),
});

const sleepDuration = z.string().superRefine((text, context) => {
  if (isTemplate(text)) return;
  for (const { message } of durationSchema.safeParse(text).error?.issues ?? []) context.addIssue(message);
});

const sleepConfig = z
  .object({ duration: sleepDuration.optional(), for: sleepDuration.optional() })
  .catchall(z.json())
  .refine(
    (config) => (config.duration ?? config.for) !== undefined,
    `add how long to sleep, as in "duration: 1s".`,
  );

const childStoryConfig = z
  .object({
    storyRef: z.object({ name: z.string().min(1), namespace: z.string().optional() }).catchall(z.json()),
    with: jsonObjectSchema.optional(),
    waitForCompletion: z.boolean().optional(),
    endWithParent: z.boolean().optional(),
  })
  .catchall(z.json());

export const stepSchema = z.discriminatedUnion(
  "type",
  [
    z.strictObject({
      ...common,
      type: z.undefined().optional(),
      ref: refSchema,
      repliesFrom: z.array(z.string()).max(100).optional(),
    }),
    z.strictObject({ ...primitive, type: z.literal("signal"), with: signalConfig }),
    z.strictObject({ ...primitive, type: z.literal("sleep"), with: sleepConfig }),
    z.strictObject({ ...primitive, type: z.literal("executeStory"), with: childStoryConfig }),
    z.strictObject({ ...primitive, type: z.enum(["condition", "parallel", "stop"]) }),
  ],
  { error: (issue) => (issue.code === "invalid_union" ? refuseType(issue.input) : undefined) },
);

export type StepSpec = z.output<typeof stepSchema>;
export type RetrySpec = z.output<typeof retrySchema>;

function refuseType(step: unknown): string {
  const type = String(typeof step === "object" && step !== null && "type" in step ? step.type : "");
  if (type === "wait" || type === "gate") {
    return `"${type}" steps belong to batch Stories. To wait for an event or a person, send a "type: signal" step's packets to a stream step that suspends.`;
  }
  if (type === "engram") return `an engram step has "ref" and no "type". Remove this field.`;
  return `"${type}" is not a step type. ${suggest(type, TYPES)}`;
}
