import { create } from "@bufbuild/protobuf";
import type { Timestamp } from "@bufbuild/protobuf/wkt";
import {
  type CommitRequest,
  type OutboxEntry,
  OutboxEntrySchema,
  type StreamRunRecord,
  type Subscription,
} from "@weir/proto/weir/v1/checkpoint";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import { type StepState, StepStatus } from "@weir/proto/weir/v1/stream";
import { isLive, joinSteps } from "./subscription.ts";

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
  const joined = joinSteps(record.subscriptions, commit.steps);
  const before = joined.find(({ step }) => step === commit.step);
  if (!before || !isLive(before) || before.revision !== commit.revision) return undefined;

  const subscription = applyEffects(before, commit);
  const subscriptions = joined.map((each) => (each === before ? subscription : each));
  const added = consequences(commit, subscriptions).map((kind, index) =>
    create(OutboxEntrySchema, { number: record.outboxCount + BigInt(index + 1), committedAt: now, kind }),
  );
  return {
    subscription,
    record: {
      ...record,
      subscriptions,
      outbox: record.outbox.concat(added),
      outboxCount: record.outboxCount + BigInt(added.length),
      updatedAt: now,
    },
  };
}

function applyEffects(before: Subscription, { progress, effects }: CommitRequest): Subscription {
  const { state = before.state, checkpointJson, resultJson } = effects ?? {};
  return {
    ...before,
    revision: before.revision + 1n,
    state,
    // Signals that were held get another look once something else would wake the step.
    progress:
      progress && !wakesAlike(before.state, state) ? { ...progress, scanned: progress.cursor } : progress,
    checkpoint: checkpointJson ? { case: "checkpointJson", value: checkpointJson } : before.checkpoint,
    result: resultJson ? { case: "resultJson", value: resultJson } : before.result,
  };
}

function wakesAlike(one: StepState | undefined, other: StepState | undefined): boolean {
  return (
    one?.status === other?.status &&
    JSON.stringify(one?.resumeSignals) === JSON.stringify(other?.resumeSignals)
  );
}

/** What the commit has to publish. Ids and times are filled in from the outbox entry. */
function consequences(commit: CommitRequest, after: readonly Subscription[]): OutboxEntry["kind"][] {
  const { stream, runId, step, effects, deadLetter, traceparent } = commit;
  const kinds: OutboxEntry["kind"][] = (effects?.actions ?? []).flatMap(({ kind }): OutboxEntry["kind"][] => {
    if (kind.case === "emit")
      return [{ case: "emit", value: { ...kind.value, runId: kind.value.runId || runId } }];
    if (kind.case === "cancel")
      return [{ case: "cancel", value: { ...kind.value, runId: kind.value.runId || runId } }];
    return kind.case === "send" ? [kind] : [];
  });
  const raise = (type: string, variables: Record<string, string>): void => {
    const value = create(LifecycleEventSchema, {
      type,
      owner: { case: "stream", value: { name: stream } },
      run: runId,
      variables,
      traceparent,
    });
    kinds.push({ case: "event", value });
  };
  if (deadLetter) kinds.push({ case: "deadLetter", value: deadLetter });
  if (effects?.state?.status === StepStatus.SUSPENDED)
    raise("step.suspended", { STEP_NAME: step, REASON: effects.state.reason });
  if (!after.some(isLive)) raise("stream.completed", { RESULTS: resultsJson(after) });
  return kinds;
}

function resultsJson(subscriptions: readonly Subscription[]): string {
  const decoder = new TextDecoder();
  const members = subscriptions.flatMap(({ step, result }) =>
    result.case === "resultJson" ? [`${JSON.stringify(step)}:${decoder.decode(result.value)}`] : [],
  );
  return `{${members.join(",")}}`;
}
