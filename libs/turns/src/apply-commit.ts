import type { Timestamp } from "@bufbuild/protobuf/wkt";
import type { CommitRequest, Progress, StreamRunRecord, Subscription } from "@weir/proto/weir/v1/checkpoint";
import { type StepState, StepStatus } from "@weir/proto/weir/v1/stream";
import type { Action } from "@weir/proto/weir/v1/worker";
import { completionEvents, eventOf } from "./lifecycle-events.ts";
import { isOtherNamespace } from "./namespace.ts";
import { type Outgoing, withOutgoing } from "./outbox.ts";
import { isLive, joinSteps } from "./subscription.ts";
import { noteDeadLetter, withinBudget } from "./turn-history.ts";

export interface Committed {
  record: StreamRunRecord;
  subscription: Subscription;
}

/** The run after a commit, or undefined if the turns began from a subscription that has moved on. */
export function applyCommit(
  record: StreamRunRecord,
  commit: CommitRequest,
  now: Timestamp,
): Committed | undefined {
  if (record.cancelReason !== undefined || isOtherNamespace(record.namespace, commit.namespace))
    return undefined;
  const joined = joinSteps(record.subscriptions, commit.steps, record.origin);
  const before = joined.find(({ step }) => step === commit.step);
  if (!before || !isLive(before) || before.revision !== commit.revision) return undefined;

  const subscription = applyEffects(before, commit, progressOf(commit, joined.length));
  const namespace = record.namespace || commit.namespace;
  const subscriptions = joined.map((each) => (each === before ? subscription : each));
  return {
    subscription,
    record: withOutgoing(
      { ...record, subscriptions, namespace },
      outgoingOfCommit(commit, subscriptions),
      now,
    ),
  };
}

/** The commit's progress, with its dead letter in the history. */
function progressOf({ progress, deadLetter }: CommitRequest, steps: number): Progress | undefined {
  if (!progress?.history) return progress;
  const history = deadLetter?.sequence
    ? noteDeadLetter(progress.history, deadLetter.sequence)
    : progress.history;
  return { ...progress, history: withinBudget(history, steps) };
}

function applyEffects(
  before: Subscription,
  { effects }: CommitRequest,
  progress: Progress | undefined,
): Subscription {
  const { state = before.state, checkpointJson, resultJson, largeCheckpoint, largeResult } = effects ?? {};
  let { checkpoint, result } = before;
  if (checkpointJson) checkpoint = { case: "checkpointJson", value: checkpointJson };
  if (largeCheckpoint) checkpoint = { case: "largeCheckpoint", value: largeCheckpoint };
  if (resultJson) result = { case: "resultJson", value: resultJson };
  if (largeResult) result = { case: "largeResult", value: largeResult };
  return {
    ...before,
    revision: before.revision + 1n,
    state,
    // A suspended step holds the signals that cannot wake it. If what wakes it has changed, scanning goes
    // back to the cursor, so that those signals are looked at again.
    progress:
      progress && !wakesOnSameSignals(before.state, state)
        ? { ...progress, scanned: progress.cursor }
        : progress,
    checkpoint,
    result,
  };
}

function wakesOnSameSignals(one: StepState | undefined, other: StepState | undefined): boolean {
  return (
    one?.status === other?.status &&
    JSON.stringify(one?.resumeSignals) === JSON.stringify(other?.resumeSignals)
  );
}

/** What the commit has to publish. */
function outgoingOfCommit(commit: CommitRequest, after: readonly Subscription[]): Outgoing[] {
  const { runId, step, effects, deadLetter } = commit;
  const kinds = (effects?.actions ?? []).map((action) => addressed(action, runId));
  if (deadLetter) kinds.push({ case: "deadLetter", value: deadLetter });
  if (effects?.state?.status === StepStatus.SUSPENDED)
    kinds.push(eventOf(commit, "step.suspended", { STEP_NAME: step, REASON: effects.state.reason }));
  return [...kinds, ...completionEvents(commit, after)];
}

/** The action, with the turn's run where it names none. */
export function addressed({ kind }: Action, runId: string): Outgoing {
  if (kind.case === "emit")
    return { case: "emit", value: { ...kind.value, runId: kind.value.runId || runId } };
  if (kind.case === "cancel")
    return { case: "cancel", value: { ...kind.value, runId: kind.value.runId || runId } };
  return kind;
}
