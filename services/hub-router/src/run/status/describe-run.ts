import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { timestampMs } from "@bufbuild/protobuf/wkt";
import {
  type GetStepBindingResponseSchema,
  type StepRun,
  StepRunSchema,
  type StoryRun,
  StoryRunPhase,
  StoryRunSchema,
} from "@weir/proto/weir/v1/story_run";
import type { StoryRunRecord } from "@weir/proto/weir/v1/story_run_record";
import { isPacedByReading, mergedSettingsJson } from "@weir/story";
import { diagnose } from "../../diagnosis/diagnose.ts";
import type { StepFacts } from "../../diagnosis/facts.ts";
import { exceededLimit } from "../../inbox/inbox-policy.ts";
import { awaitedSteps, isHeld, isStoryReady } from "../../routing/readiness-hooks.ts";
import type { PlannedStep } from "../../routing/routing-plan.ts";
import type { StoryRunState } from "../story-run-state.ts";

/** The hub that starts a run has it in memory within this time. A run loaded later was taken over from another hub. */
const START_MS = 2_000;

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

export function describeRun(run: StoryRunState): StoryRun {
  const { record, plan } = run;
  const summary = summarizeRun(record);
  const steps = [...plan.steps.values()].map((step) => ({ step, state: describeStep(run, step) }));
  const waitingFor = isStoryReady(record) || run.ended ? [] : awaitedSteps(plan, record);
  const diagnosis = diagnose({
    name: run.name.name,
    story: record.story,
    ended: run.ended ? { phase: phaseName(record.phase), reason: record.reason } : undefined,
    cancelRequested: summary.cancelRequested,
    waitingFor,
    buffersLost: record.incarnation,
    countsRestarted:
      record.startTime !== undefined && run.loadedAt - timestampMs(record.startTime) > START_MS,
    steps: steps.map(({ step, state }) => factsOf(run, step, state)),
  });
  return { ...summary, steps: steps.map(({ state }) => state), hooks: record.hooks, waitingFor, diagnosis };
}

function factsOf(run: StoryRunState, step: PlannedStep, state: StepRun): StepFacts {
  const inbox = step.inbox && !run.ended ? run.inboxOf(step) : undefined;
  const oldest = inbox?.unacked.oldest();
  const join = run.joins.waitingAt(step);
  const full =
    inbox &&
    oldest &&
    (inbox.backpressure.paused || exceededLimit(inbox.policy, inbox.unacked, oldest.lane, oldest.bytes));
  return {
    ...state,
    needs: step.step.needs,
    waitsForRoomIn: busyEngramOf(run, step),
    condition: step.step.if,
    producers: step.producers.map(({ id }) => id),
    holdsProducers: Boolean(full) && inbox?.policy.whenFull === "slow_producer",
    join: join && { oldestMs: Date.now() - join.since, lacking: join.lacking },
    oldestMs: oldest ? Date.now() - oldest.time : 0,
  };
}

/** The step's engram, if the step is not served and all of that engram's workers are full. */
function busyEngramOf(run: StoryRunState, planned: PlannedStep): string | undefined {
  const { step } = planned;
  if (step.type !== "engram" || run.isConnected(planned) || run.endOf(planned)?.gone) return undefined;
  const { workers } = run.context;
  const assignment = run.assignmentOf(planned);
  return workers.areAllFull(run.name.namespace, step.ref.name, assignment?.id) ? step.ref.name : undefined;
}

function describeStep(run: StoryRunState, step: PlannedStep): StepRun {
  const { sent, routed, filtered, drops } = run.counts.of(step.id);
  const unacked = step.inbox && !run.ended ? run.inboxOf(step).unacked : undefined;
  return create(StepRunSchema, {
    id: step.id,
    type: step.step.type,
    session: run.session(step)?.state,
    sources: step.sources.map(({ id }) => id),
    repliesFrom: step.step.type === "engram" ? step.step.repliesFrom : [],
    ended: run.endOf(step) !== undefined,
    joining: BigInt(run.joins.waitingAt(step)?.packets ?? 0),
    held: isHeld(step, run.record),
    bufferedMessages: BigInt(unacked?.messages ?? 0),
    bufferedBytes: BigInt(unacked?.bytes ?? 0),
    stream: step.step.type === "signal" ? String(step.config?.stream ?? "") : "",
    sent: BigInt(sent),
    routed: Object.fromEntries([...routed].map(([sender, count]) => [sender, BigInt(count)])),
    filtered: BigInt(filtered),
    drops: [...drops].map(([reason, { count, cause }]) => ({ reason, count: BigInt(count), cause })),
  });
}

export function describeBinding(
  run: StoryRunState,
  id: string,
): MessageInitShape<typeof GetStepBindingResponseSchema> {
  const { story, transports } = run.plan;
  const { step, config, settings } = run.engramStep(id);
  const declared = story.transports.find(({ name }) => name === step.transport) ?? story.transports[0];
  return {
    configJson: JSON.stringify(config ?? {}),
    inputsJson: run.record.inputsJson,
    settingsJson: JSON.stringify(mergedSettingsJson(story, step, transports)),
    pacedByReading: isPacedByReading(settings),
    transportRef: declared?.transportRef,
    driver: transports.find(({ name }) => name === declared?.transportRef)?.driver,
  };
}
