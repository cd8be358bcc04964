import { create, type MessageInitShape } from "@bufbuild/protobuf";
import {
  type GetStepBindingResponseSchema,
  type StepRun,
  StepRunSchema,
  type StoryRun,
  StoryRunPhase,
  StoryRunSchema,
} from "@weir/proto/weir/v1/story_run";
import type { StoryRunRecord } from "@weir/proto/weir/v1/story_run_record";
import { mergedSettingsJson } from "@weir/story";
import type { PlannedStep } from "../routing/plan.ts";
import { awaitedSteps, isHeld, isStoryReady } from "../routing/readiness.ts";
import type { Run } from "./run.ts";

/** As upstream writes it: `Finished`. */
export function phaseName(phase: StoryRunPhase): string {
  const name = StoryRunPhase[phase];
  return name.charAt(0) + name.slice(1).toLowerCase();
}

export function summarizeRun({
  uid,
  name,
  story,
  phase,
  startTime,
  endTime,
  reason,
  cancelTime,
}: StoryRunRecord): StoryRun {
  return create(StoryRunSchema, {
    uid,
    name,
    story,
    phase,
    startTime,
    endTime,
    reason,
    cancelRequested: cancelTime !== undefined,
  });
}

export function describeRun(run: Run): StoryRun {
  const { record, plan } = run;
  return {
    ...summarizeRun(record),
    steps: [...plan.steps.values()].map((step) => describeStep(run, step)),
    hooks: record.hooks,
    waitingFor: isStoryReady(record) || run.ended ? [] : awaitedSteps(plan, record),
  };
}

function describeStep(run: Run, step: PlannedStep): StepRun {
  const { sent, routed, filtered, drops } = run.tally.of(step.id);
  const backlog = step.inbox && !run.ended ? run.inboxOf(step).backlog : undefined;
  return create(StepRunSchema, {
    id: step.id,
    type: step.step.type,
    session: run.session(step)?.state,
    sources: step.sources.map(({ id }) => id),
    held: isHeld(step, run.record),
    bufferedMessages: BigInt(backlog?.messages ?? 0),
    bufferedBytes: BigInt(backlog?.bytes ?? 0),
    sent: BigInt(sent),
    routed: Object.fromEntries([...routed].map(([sender, count]) => [sender, BigInt(count)])),
    filtered: BigInt(filtered),
    drops: [...drops].map(([reason, { count, cause }]) => ({ reason, count: BigInt(count), cause })),
  });
}

export function describeBinding(run: Run, id: string): MessageInitShape<typeof GetStepBindingResponseSchema> {
  const { story, transports } = run.plan;
  const { step, config } = run.engramStep(id);
  const declared = story.transports.find(({ name }) => name === step.transport) ?? story.transports[0];
  return {
    configJson: JSON.stringify(config ?? {}),
    inputsJson: run.record.inputsJson,
    settingsJson: JSON.stringify(mergedSettingsJson(story, step, transports)),
    transportRef: declared?.transportRef,
    driver: transports.find(({ name }) => name === declared?.transportRef)?.driver,
  };
}
