import { create } from "@bufbuild/protobuf";
import type { Timestamp } from "@bufbuild/protobuf/wkt";
import type { StreamRunRecord, Subscription } from "@weir/proto/weir/v1/checkpoint";
import { StepStateSchema, StepStatus } from "@weir/proto/weir/v1/stream";
import { completionEvents, type EventSource } from "./lifecycle-events.ts";
import { withOutgoing } from "./outbox.ts";
import { isCompleted } from "./run-status.ts";
import { isLive, joinSteps } from "./subscription.ts";

const REMOVED = "the step was removed from its stream";

/** The run with every live step cancelled, or undefined if it is completed. `steps` are those of its stream. */
export function cancelRun(
  run: EventSource,
  record: StreamRunRecord,
  steps: readonly string[],
  reason: string,
  now: Timestamp,
): StreamRunRecord | undefined {
  if (isCompleted(record)) return undefined;
  const subscriptions = joinSteps(record.subscriptions, steps).map((each) => cancelled(each, reason));
  return withOutgoing(
    { ...record, subscriptions, cancelReason: reason },
    completionEvents(run, subscriptions),
    now,
  );
}

/** The run with its live steps that are not among `steps` cancelled, or undefined if it has none. */
export function cancelRemovedSteps(
  run: EventSource,
  record: StreamRunRecord,
  steps: readonly string[],
  now: Timestamp,
): StreamRunRecord | undefined {
  const isRemoved = (each: Subscription): boolean => isLive(each) && !steps.includes(each.step);
  if (!record.subscriptions.some(isRemoved)) return undefined;
  // New steps join first, so that replacing a stream's only step does not complete its runs.
  const subscriptions = joinSteps(record.subscriptions, steps, record.origin).map((each) =>
    isRemoved(each) ? cancelled(each, REMOVED) : each,
  );
  return withOutgoing({ ...record, subscriptions }, completionEvents(run, subscriptions), now);
}

/** The run's subscriptions, with those that `steps` would add to it. */
export function subscriptionsOf(record: StreamRunRecord, steps: readonly string[]): Subscription[] {
  const { cancelReason } = record;
  const joined = joinSteps(record.subscriptions, steps, record.origin);
  return cancelReason === undefined ? joined : joined.map((each) => cancelled(each, cancelReason));
}

/** Raises the revision too, so that the commit of a turn that is under way is refused. */
function cancelled(subscription: Subscription, reason: string): Subscription {
  if (!isLive(subscription)) return subscription;
  const state = create(StepStateSchema, { status: StepStatus.CANCELLED, reason });
  return { ...subscription, state, revision: subscription.revision + 1n };
}
