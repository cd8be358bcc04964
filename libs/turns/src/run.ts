import { create } from "@bufbuild/protobuf";
import type { Subscription } from "@weir/proto/weir/v1/checkpoint";
import { StepStatus, type StreamRun, StreamRunSchema, StreamRunStatus } from "@weir/proto/weir/v1/stream";
import { isLive, scannedTo } from "./subscription.ts";

export function runStatus(subscriptions: readonly Subscription[]): StreamRunStatus {
  const has = (status: StepStatus): boolean => subscriptions.some(({ state }) => state?.status === status);
  if (subscriptions.length === 0 || has(StepStatus.WAITING)) return StreamRunStatus.RUNNING;
  return has(StepStatus.SUSPENDED) ? StreamRunStatus.SUSPENDED : StreamRunStatus.COMPLETED;
}

/** Whether the run is completed, or suspended with no signal up to `sequence` left that could wake it. */
export function isSettled(subscriptions: readonly Subscription[], sequence: number): boolean {
  return (
    runStatus(subscriptions) !== StreamRunStatus.RUNNING &&
    subscriptions.every((subscription) => !isLive(subscription) || scannedTo(subscription) >= sequence)
  );
}

export function describeRun(subscriptions: readonly Subscription[]): StreamRun {
  return create(StreamRunSchema, {
    status: runStatus(subscriptions),
    steps: subscriptions.map(({ step, state, result }) => ({
      name: step,
      state,
      resultJson: result.case === "resultJson" ? result.value : undefined,
    })),
  });
}
