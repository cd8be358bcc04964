import { create } from "@bufbuild/protobuf";
import type { StreamRunRecord, Subscription } from "@weir/proto/weir/v1/checkpoint";
import {
  type LargeValue,
  StepStateSchema,
  StepStatus,
  type StreamRun,
  StreamRunSchema,
  StreamRunStatus,
} from "@weir/proto/weir/v1/stream";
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

export function isCompleted({ subscriptions, cancelReason }: StreamRunRecord): boolean {
  return cancelReason !== undefined || runStatus(subscriptions) === StreamRunStatus.COMPLETED;
}

/** How much of its steps' values a description holds. */
export type Detail = "states" | "results" | "checkpoints";

export function describeRun(record: StreamRunRecord, detail: Detail): StreamRun {
  const { subscriptions, createdAt, updatedAt, namespace } = record;
  return create(StreamRunSchema, {
    status: isCompleted(record) ? StreamRunStatus.COMPLETED : runStatus(subscriptions),
    createdAt,
    updatedAt,
    namespace,
    steps: subscriptions.map(({ step, state, result, checkpoint }) => ({
      name: step,
      state,
      ...(detail !== "states" && result.case && { [result.case]: result.value }),
      ...(detail === "checkpoints" && checkpoint.case && { [checkpoint.case]: checkpoint.value }),
    })),
  });
}

/**
 * The run with those of `steps` that are live shown as running. That status is never stored: only the
 * dispatcher knows it.
 */
export function withRunning(run: StreamRun, steps: readonly string[]): StreamRun {
  const shown = run.steps.map((step) =>
    steps.includes(step.name) && isLive(step)
      ? { ...step, state: create(StepStateSchema, { status: StepStatus.RUNNING }) }
      : step,
  );
  const isRunning = shown.some(({ state }) => state?.status === StepStatus.RUNNING);
  return { ...run, steps: shown, status: isRunning ? StreamRunStatus.RUNNING : run.status };
}

export function largeValuesOf(record: StreamRunRecord | undefined): LargeValue[] {
  return (record?.subscriptions ?? []).flatMap(({ checkpoint, result }) => [
    ...(checkpoint.case === "largeCheckpoint" ? [checkpoint.value] : []),
    ...(result.case === "largeResult" ? [result.value] : []),
  ]);
}
