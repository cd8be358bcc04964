import type { MessageInitShape } from "@bufbuild/protobuf";
import type { GetStepBindingResponseSchema, StoryRunSchema } from "@weir/proto/weir/v1/story_run";
import { mergedSettingsJson } from "@weir/story";
import type { Run } from "./run.ts";
import { engramStep } from "./sessions.ts";

export function describeRun({ record, plan }: Run): MessageInitShape<typeof StoryRunSchema> {
  return { name: record.name, story: plan.story.name, phase: record.phase, startTime: record.startTime };
}

export function describeBinding(run: Run, id: string): MessageInitShape<typeof GetStepBindingResponseSchema> {
  const { story, transports } = run.plan;
  const { step, config } = engramStep(run, id);
  const declared = story.transports.find(({ name }) => name === step.transport) ?? story.transports[0];
  return {
    configJson: JSON.stringify(config ?? {}),
    inputsJson: run.record.inputsJson,
    settingsJson: JSON.stringify(mergedSettingsJson(story, step, transports)),
    transportRef: declared?.transportRef,
    driver: transports.find(({ name }) => name === declared?.transportRef)?.driver,
  };
}
