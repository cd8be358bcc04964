import { timestampNow } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import {
  type Broker,
  checkEmit,
  checkName,
  checkSignalId,
  checkValueSize,
  runOfLargeValue,
} from "@weir/broker";
import type { CommitRequest, StreamRunRecord, Subscription } from "@weir/proto/weir/v1/checkpoint";
import type { LargeValue } from "@weir/proto/weir/v1/stream";
import { addressed, applyCommit, largeValuesOf, type Outgoing } from "@weir/turns";
import { removeUnusedValues } from "../retention/orphaned-values.ts";
import type { StoreShard } from "../shard-context.ts";
import { checkRecordSize } from "./check-record-size.ts";

/** What all the values in one record may come to, so that a run of many steps still has room to emit. */
const INLINE_BUDGET_BYTES = 256 * 1024;

/**
 * Commits a batch of turns with one write of the run's record, then removes the large values that they
 * replaced.
 */
export async function commitTurns(
  shard: StoreShard,
  request: CommitRequest,
): Promise<Subscription | undefined> {
  const { largeCheckpoint, largeResult } = request.effects ?? {};
  const offered = [largeCheckpoint, largeResult].filter((value) => value !== undefined);
  const startedAt = performance.now();
  let previous: LargeValue[] = [];
  let written: StreamRunRecord | undefined;
  try {
    checkEffects(shard.broker, request);
    written = await shard.writer.update(request, (before) => {
      previous = largeValuesOf(before);
      return prepare(shard, before, request, offered);
    });
  } catch (error) {
    // Remove the commit's large values only if it is refused for good. After any other failure the dispatcher
    // may send the same commit again, and that needs them.
    const isFinal = error instanceof ConnectError && error.code !== Code.Unavailable;
    if (isFinal) await removeUnusedValues(shard, request, offered);
    throw error;
  }
  shard.metrics.commitSeconds.observe((performance.now() - startedAt) / 1_000);
  const kept = largeValuesOf(written).map(({ name }) => name);
  await removeUnusedValues(
    shard,
    request,
    previous.filter(({ name }) => !kept.includes(name)),
  );
  return written?.subscriptions.find(({ step }) => step === request.step);
}

async function prepare(
  shard: StoreShard,
  before: StreamRunRecord,
  request: CommitRequest,
  offered: readonly LargeValue[],
): Promise<StreamRunRecord> {
  const apply = (turns: CommitRequest): StreamRunRecord => {
    const committed = applyCommit(before, turns, timestampNow());
    if (committed) return committed.record;
    throw new ConnectError(`step "${turns.step}" has moved on from revision ${turns.revision}`, Code.Aborted);
  };
  let after = apply(request);
  for (const value of offered) {
    if (!(await shard.values.has(value)))
      throw new ConnectError("a large value was removed before its commit", Code.Aborted);
  }
  if (inlineBytes(after) > INLINE_BUDGET_BYTES) after = apply(await moveToLargeValues(shard, request));
  checkRecordSize(shard.broker, before, after, request.effects !== undefined);
  return after;
}

function inlineBytes({ subscriptions }: StreamRunRecord): number {
  return subscriptions
    .flatMap(({ checkpoint, result }) => [checkpoint.value, result.value])
    .reduce((sum, value) => sum + (value instanceof Uint8Array ? value.length : 0), 0);
}

/** The same commit, with its values in the object store. */
async function moveToLargeValues({ values }: StoreShard, request: CommitRequest): Promise<CommitRequest> {
  if (!request.effects) return request;
  const { checkpointJson, resultJson, ...effects } = request.effects;
  if (checkpointJson) effects.largeCheckpoint = await values.put(request, checkpointJson);
  if (resultJson) effects.largeResult = await values.put(request, resultJson);
  return { ...request, effects };
}

function checkEffects(broker: Broker, { stream, runId, effects }: CommitRequest): void {
  for (const action of effects?.actions ?? []) checkOutgoing(broker, addressed(action, runId));
  for (const [what, value] of [
    ["checkpoint", effects?.largeCheckpoint],
    ["result", effects?.largeResult],
  ] as const) {
    if (!value) continue;
    checkValueSize(what, value.bytes);
    const owner = runOfLargeValue(value.name);
    if (owner.stream !== stream || owner.runId !== runId)
      throw new ConnectError(`the ${what} was stored for another run`, Code.InvalidArgument);
  }
}

/** What the broker would refuse must never reach the outbox, where it would stay for ever. */
function checkOutgoing(broker: Broker, { case: kind, value }: Outgoing): void {
  if (kind === "emit") {
    checkEmit(broker, value);
  } else if (kind === "cancel") {
    checkName("stream", value.stream);
    checkName("run id", value.runId);
    checkSignalId(value.id);
  } else if (kind === "send") {
    checkName("Story step", value.step);
    if (value.namespace) checkName("namespace", value.namespace);
  } else {
    throw new ConnectError("an action is neither an emit, a cancel nor a send", Code.InvalidArgument);
  }
}
