// When a step's input ends, and when a run is over, worked out from what is stored of its steps' ends.
import { StepStage } from "@weir/proto/weir/v1/session";
import { asksForHook } from "../routing/hook-events.ts";

import { isStoryReady } from "../routing/readiness-hooks.ts";
import type { PlannedStep } from "../routing/routing-plan.ts";
import { isWaiting } from "../routing/routing-plan.ts";
import type { StoryRunState } from "./story-run-state.ts";

export function stageOf(run: StoryRunState, step: PlannedStep): StepStage {
  const end = run.endOf(step);
  if (!end) return StepStage.UNSPECIFIED;
  return end.gone ? StepStage.GONE : StepStage.ENDED;
}

/**
 * Whether the step's inbox will get nothing more. A step that nothing feeds can still be sent packets by a stream
 * step, so its input ends only with its own output.
 */
export function isInputEnded(run: StoryRunState, step: PlannedStep): boolean {
  const end = run.endOf(step);
  if (end?.gone) return true;
  const { producers } = step;
  const isFed = producers.length > 0 ? producers.some((producer) => !run.endOf(producer)) : !end;
  if (isFed || awaitsHook(run, step)) return false;
  // A sleep or executeStory step further up the list may still hold some of the producers' packets.
  return producers.every(({ reach }) =>
    reach.every((each) => each.index >= step.index || !holdsPackets(run, each)),
  );
}

/** Whether every step has ended, and has finished all that it was sent. */
export function haveAllEnded(run: StoryRunState): boolean {
  const { steps, engrams } = run.plan;
  return (
    engrams.length > 0 &&
    engrams.every((step) => run.endOf(step) && hasFinishedInput(run, step)) &&
    ![...steps.values()].some((step) => holdsPackets(run, step))
  );
}

export function hasFinishedInput(run: StoryRunState, step: PlannedStep): boolean {
  return isInputEnded(run, step) && run.inboxOf(step).unacked.messages === 0;
}

function holdsPackets(run: StoryRunState, step: PlannedStep): boolean {
  return isWaiting(step.step) && run.inboxOf(step).unacked.messages > 0;
}

/** Whether a readiness hook that the step asks for is still to come. storyrun.ready is the last of them. */
function awaitsHook({ record }: StoryRunState, { step }: PlannedStep): boolean {
  if (isStoryReady(record) && record.hooksPublished === record.hooks.length) return false;
  return asksForHook(step.if);
}
