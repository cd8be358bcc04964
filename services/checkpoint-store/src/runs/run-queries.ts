import { create } from "@bufbuild/protobuf";
import { call } from "@weir/broker";
import {
  type DescribeRunRequest,
  type StreamRunRecord,
  StreamRunRecordSchema,
  type Subscription,
  SubscriptionSchema,
} from "@weir/proto/weir/v1/checkpoint";
import { DispatchService } from "@weir/proto/weir/v1/dispatch";
import type { StreamRun } from "@weir/proto/weir/v1/stream";
import { messageOf } from "@weir/tasks";
import { describeRun, isCompleted, isLive, isSettled, subscriptionsOf, withRunning } from "@weir/turns";
import type { StoreShard } from "../shard-context.ts";
import { countSignalsAfterCompletion } from "./count-signals-after-completion.ts";
import { currentRun, WAIT_MS } from "./run-control.ts";
import { keyOfRun, noSuchRun, type RunName, type StoredRun } from "./run-records.ts";

/**
 * The start of a turn writes nothing that could wake a watcher, so a describe returns after this long even if
 * the record is unchanged.
 */
const WATCH_MS = 500;
const DISPATCHER_MS = 500;

/** The subscriptions from which the dispatcher plans a run's turns. It asks whenever a signal wakes the run. */
export async function getSubscriptions(
  shard: StoreShard,
  run: RunName,
  signal: AbortSignal,
): Promise<{ subscriptions: Subscription[]; namespace?: string }> {
  const record = (await rememberedRun(shard, run)) ?? (await currentRun(shard, run))?.value;
  if (!record) return { subscriptions: [] };
  const { subscriptions, namespace } = record;
  if (isCompleted(record)) await countSignalsAfterCompletion(shard, run, record, signal);
  // The dispatcher adds the subscriptions of new steps itself, at the start of the log. That would be wrong
  // for a run that is cancelled or trimmed, so for those they are added here.
  if (record.cancelReason === undefined && !record.origin) return { subscriptions, namespace };
  return { subscriptions: subscriptionsOf(record, await shard.steps.names(run.stream)), namespace };
}

/** The run's record without its outbox, checkpoints and results. Undefined before its first commit. */
export async function getRunProgress(shard: StoreShard, run: RunName): Promise<StreamRunRecord | undefined> {
  const record = (await currentRun(shard, run))?.value;
  if (!record) return undefined;
  const subscriptions = record.subscriptions.map(({ step, state, progress }) =>
    create(SubscriptionSchema, { step, state, progress }),
  );
  return { ...record, subscriptions, outbox: [] };
}

/**
 * The writer's cached record, which spares a read, if the run's steps are all live and registered. If it is
 * stale, the signal that woke the run still leads to a commit. That is refused, and the dispatcher asks
 * again.
 */
async function rememberedRun(
  { steps, writer }: StoreShard,
  run: RunName,
): Promise<StreamRunRecord | undefined> {
  const record = writer.lastWritten(run);
  if (!record?.subscriptions.length || !record.subscriptions.every(isLive)) return undefined;
  const names = await steps.names(run.stream);
  return record.subscriptions.every(({ step }) => names.includes(step)) ? record : undefined;
}

export async function describeStoredRun(
  shard: StoreShard,
  request: DescribeRunRequest,
  signal: AbortSignal,
): Promise<{ run: StreamRun; revision: bigint }> {
  const watch = shard.outbox.watch(keyOfRun(request));
  try {
    let stored = await existingRun(shard, request);
    if (BigInt(stored.revision) === request.afterRevision && (await watch.next(signal, WATCH_MS)))
      stored = await existingRun(shard, request);
    const record = { ...stored.value };
    if (record.subscriptions.length === 0)
      record.subscriptions = subscriptionsOf(record, await shard.steps.names(request.stream));
    const run = describeRun(record, request.withCheckpoints ? "checkpoints" : "results");
    const running = isCompleted(record) ? [] : await runningSteps(shard, request);
    return { run: withRunning(run, running), revision: BigInt(stored.revision) };
  } finally {
    watch.close();
  }
}

/**
 * Waits until the run is completed, or is suspended and has looked at every signal stored so far. Undefined
 * if that takes longer than WAIT_MS.
 */
export async function untilSettled(
  shard: StoreShard,
  run: RunName,
  signal: AbortSignal,
): Promise<StreamRun | undefined> {
  const deadline = performance.now() + WAIT_MS;
  const watch = shard.outbox.watch(keyOfRun(run));
  let horizon: { outboxCount: bigint; sequence: number } | undefined;
  try {
    do {
      const stored = await existingRun(shard, run);
      const record = stored.value;
      if (shard.outbox.unpublished(stored).length > 0) continue;
      if (isCompleted(record)) return describeRun(record, "results");
      if (!isSettled(record.subscriptions, 0)) continue;
      const { outboxCount } = record;
      // Read again after the run has published, because it may have sent itself the signal that resumes it.
      if (horizon?.outboxCount !== outboxCount)
        horizon = { outboxCount, sequence: await shard.log.lastSequence(run.stream, run.runId) };
      if (isSettled(record.subscriptions, horizon.sequence)) return describeRun(record, "results");
    } while (performance.now() < deadline && (await watch.next(signal, deadline - performance.now())));
    return undefined;
  } finally {
    watch.close();
  }
}

/** A run exists from its first message in the log. Until its first commit, its record is blank. */
async function existingRun(shard: StoreShard, run: RunName): Promise<StoredRun> {
  const stored = await currentRun(shard, run);
  if (stored) return stored;
  if ((await shard.log.lastSequence(run.stream, run.runId)) === 0) throw noSuchRun(run);
  return { key: keyOfRun(run), value: create(StreamRunRecordSchema), revision: 0 };
}

/** None if the dispatcher does not answer at once, since a read must work without it. */
async function runningSteps({ broker, shard }: StoreShard, { stream, runId }: RunName): Promise<string[]> {
  const options = { shard, signal: AbortSignal.timeout(DISPATCHER_MS), deadlineMs: 0 };
  try {
    return (await call(broker, DispatchService.method.getRunningSteps, { stream, runId }, options)).steps;
  } catch (error) {
    broker.log.debug({ cause: messageOf(error) }, "described a run without its running steps");
    return [];
  }
}
