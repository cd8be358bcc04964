import { type Finding, isJsonObject, type Json, type JsonObject, type Path } from "@weir/documents";
import { z } from "zod";

/** The outcome of reading one document. There is a definition only if there are no errors. */
export interface Reading<T> {
  definition?: T;
  errors: Finding[];
  warnings: Finding[];
}

export const jsonObjectSchema: z.ZodType<JsonObject> = z.record(z.string(), z.json());

const LABEL = "[a-z0-9](?:[a-z0-9-]*[a-z0-9])?";

/** Step, transport and namespace names: a DNS label, as in Kubernetes. */
export const labelSchema: z.ZodType<string> = nameSchema(new RegExp(`^${LABEL}$`), 63, "dashes");

/** Story and Transport names: a Kubernetes object name. */
export const objectNameSchema: z.ZodType<string> = nameSchema(
  new RegExp(`^${LABEL}(?:\\.${LABEL})*$`),
  253,
  "dashes or dots",
);

export const MAX_STREAM_NAME = 128;

function nameSchema(pattern: RegExp, maxLength: number, separators: string): z.ZodType<string> {
  return z
    .string()
    .min(1, { abort: true })
    .max(maxLength, { abort: true })
    .regex(pattern, {
      error: ({ input = "" }) => {
        const example = (input.toLowerCase().match(/[a-z0-9]+/g) ?? ["my", "name"]).join("-");
        return `${JSON.stringify(input)} is not a valid name. Use lower-case letters and digits, with ${separators} between them, as in "${example}".`;
      },
    });
}

const ignored = z.unknown().optional();

/** What `kubectl get -o yaml` prints beside the name. Listed, so that a misspelt `namespace` is still caught. */
export const KUBERNETES_METADATA = {
  labels: ignored,
  annotations: ignored,
  uid: ignored,
  resourceVersion: ignored,
  generation: ignored,
  generateName: ignored,
  creationTimestamp: ignored,
  deletionTimestamp: ignored,
  deletionGracePeriodSeconds: ignored,
  finalizers: ignored,
  ownerReferences: ignored,
  managedFields: ignored,
  selfLink: ignored,
};

export const statusSchema = ignored;

/** The mapping at `path` as it was written, or an empty one. */
export function objectAt(source: Json, path: Path): JsonObject {
  const value = valueAt(source, path);
  return isJsonObject(value) ? value : {};
}

export function valueAt(source: Json, path: Path): Json | undefined {
  let value: Json | undefined = source;
  for (const part of path) {
    if (Array.isArray(value)) value = value[Number(part)];
    else value = isJsonObject(value) ? value[part] : undefined;
  }
  return value;
}
