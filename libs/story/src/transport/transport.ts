import { type Checkable, check } from "@weir/documents";
import { z } from "zod";
import type { Transport } from "../definition.ts";
import {
  jsonObjectSchema,
  KUBERNETES_METADATA,
  objectAt,
  objectNameSchema,
  type Reading,
  statusSchema,
} from "../manifest.ts";
import { ignoredTransportWarnings } from "../story/ignored-fields.ts";
import { layerErrors } from "./settings-review.ts";
import { freeSettingsSchema, streamingSchema } from "./settings-schema.ts";

const audioSchema = z.strictObject({
  name: z.string().min(1),
  sampleRateHz: z.int().min(0).optional(),
  channels: z.int().min(0).optional(),
});

const videoSchema = z.strictObject({ name: z.string().min(1), profile: z.string().optional() });

const mimeTypeSchema = z
  .string()
  .regex(/^[^\s/]+\/[^\s/]/, "is not a MIME type. Write one such as application/json.");

/** A codec may be listed again with another rate or profile; only an exact repeat is a mistake. */
function formatsSchema<Format>(format: z.ZodType<Format>): z.ZodType<Format[]> {
  return z
    .array(format)
    .superRefine((formats, context) => {
      const seen = new Set<string>();
      for (const [index, key] of formats.map((entry) => JSON.stringify(entry).toLowerCase()).entries()) {
        if (seen.has(key))
          context.addIssue({ code: "custom", path: [index], message: "is listed twice. Remove one." });
        seen.add(key);
      }
    })
    .default(() => []);
}

export const transportSchema = z.strictObject({
  apiVersion: z.literal("transport.bubustack.io/v1alpha1"),
  kind: z.literal("Transport"),
  // Kubernetes ignores a namespace on a cluster-wide object, so files that carry one exist.
  metadata: z.strictObject({
    name: objectNameSchema,
    namespace: z.string().optional(),
    ...KUBERNETES_METADATA,
  }),
  spec: z
    .strictObject({
      provider: z.string().min(1),
      driver: z.string().min(1),
      supportedAudio: formatsSchema(audioSchema),
      supportedVideo: formatsSchema(videoSchema),
      supportedBinary: formatsSchema(mimeTypeSchema),
      configSchema: jsonObjectSchema.optional(),
      connectorImage: z.string().optional(),
      defaultSettings: freeSettingsSchema,
      streaming: streamingSchema,
    })
    .refine(
      (spec) => spec.supportedAudio.length + spec.supportedVideo.length + spec.supportedBinary.length > 0,
      "a Transport must carry something. Add supportedAudio, supportedVideo or supportedBinary.",
    ),
  status: statusSchema,
});

export function readTransport(document: Checkable): Reading<Transport> {
  const checked = check(transportSchema, document);
  if (!checked.ok) return { errors: checked.findings, warnings: [] };
  const { metadata, spec } = checked.value;
  const errors = [
    ...layerErrors(spec.defaultSettings, ["spec", "defaultSettings"]),
    ...layerErrors(spec.streaming, ["spec", "streaming"]),
  ];
  if (errors.length > 0) return { errors, warnings: [] };

  const source = objectAt(checked.source, []);
  const definition: Transport = {
    kind: "Transport",
    name: metadata.name,
    ...spec,
    // As written, because a default filled into the upper layer would override the lower one.
    defaultSettings: objectAt(source, ["spec", "defaultSettings"]),
    streaming: objectAt(source, ["spec", "streaming"]),
    source,
  };
  return { definition, errors, warnings: ignoredTransportWarnings(source) };
}
