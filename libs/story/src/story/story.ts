import { type Checkable, check } from "@weir/documents";
import type { Story } from "../definition.ts";
import { objectAt, type Reading } from "../manifest.ts";
import { ignoredFieldWarnings } from "./ignored-fields.ts";
import { stepOf } from "./step.ts";
import { stepReferenceWarnings } from "./step-references.ts";
import { storyErrors } from "./story-errors.ts";
import { storySchema } from "./story-schema.ts";
import { storyWarnings } from "./story-warnings.ts";

export function readStory(document: Checkable): Reading<Story> {
  const checked = check(storySchema, document);
  if (!checked.ok) return { errors: checked.findings, warnings: [] };
  const { metadata, spec } = checked.value;
  const source = objectAt(checked.source, []);
  const { timeouts, retries } = spec.policy;
  const steps = spec.steps.map((step) =>
    stepOf(step, spec.steps, { timeoutMs: timeouts.step, retry: retries.stepRetryPolicy }),
  );

  const errors = storyErrors(checked.value, steps);
  if (errors.length > 0) return { errors, warnings: [] };

  const definition: Story = {
    kind: "Story",
    name: metadata.name,
    namespace: metadata.namespace,
    steps,
    transports: spec.transports.map(({ name, transportRef, description }, index) => ({
      name,
      transportRef,
      description,
      // As written, because a default filled in here would override the Transport's own value.
      settings: objectAt(source, ["spec", "transports", index, "settings"]),
      streaming: objectAt(source, ["spec", "transports", index, "streaming"]),
    })),
    inputsSchema: spec.inputsSchema,
    outputsSchema: spec.outputsSchema,
    concurrency: spec.concurrency,
    timeoutMs: timeouts.story,
    gracefulShutdownMs: timeouts.gracefulShutdownTimeout,
    disconnectGraceMs: timeouts.disconnectGrace,
    hooks: spec.lifecycle_hooks,
    env: spec.env,
    source,
  };
  const warnings = [
    ...storyWarnings(spec, steps),
    ...stepReferenceWarnings(steps),
    ...ignoredFieldWarnings(source, steps.length),
  ];
  return { definition, errors, warnings };
}
