import { call } from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import { TaskGroup } from "@weir/tasks";
import { isLive, joinSteps } from "@weir/turns";
import type { DispatcherShard } from "../shard-context.ts";
import type { CachedRunLog } from "../signal-log/cached-run-log.ts";
import { RetryState } from "../turns/retry-state.ts";
import { TurnRunner } from "../turns/turn-runner.ts";
import { ANY_STEP } from "../workers/missing-workers.ts";

/**
 * While permits are plentiful, a run keeps its subscriptions in memory through a wait this short, so that it
 * need not ask the checkpoint store for them again.
 */
const LINGER_MS = 1_000;

export interface DrivenRun {
  log: CachedRunLog;
  /** By step. */
  retryStates: Map<string, RetryState>;
}

/** How things stood when none of a run's steps could go on. */
export interface DriveResult {
  /** The head of its log at that moment. */
  head: number;
  /** The steps that have work, and wait for a worker, a free slot or their next try. */
  blocked: string[];
}

/** Runs a run's steps from their stored state, each at its own pace, until none can go on. */
export async function driveRun(
  shard: DispatcherShard,
  run: DrivenRun,
  signal: AbortSignal,
): Promise<DriveResult> {
  const { log } = run;
  const runners = new Map<string, TurnRunner>();
  let revision = await syncRunners(shard, run, runners, signal);
  if (runners.size === 0) {
    shard.missingWorkers.add(log.run.stream, ANY_STEP);
    return { head: log.head, blocked: [ANY_STEP] };
  }

  const group = new TaskGroup(signal);
  const busy = new Set<TurnRunner>();
  const runnersWhere = (test: (runner: TurnRunner) => boolean): TurnRunner[] =>
    [...runners.values()].filter(test);
  const isReady = (runner: TurnRunner): boolean => !busy.has(runner) && runner.hasWork && !runner.isBlocked;
  const isStale = (): boolean => shard.registeredSteps.isStale(log.run.stream, revision);
  const canContinue = (): boolean => isStale() || runnersWhere(isReady).length > 0;
  let result: DriveResult = { head: 0, blocked: [] };
  group.spawn(async (running) => {
    do {
      if (isStale()) revision = await syncRunners(shard, run, runners, running);
      for (const runner of runnersWhere(isReady)) {
        busy.add(runner);
        group.spawn(async () => {
          await runner.advance(running);
          busy.delete(runner);
          log.changed.notify();
        });
      }
      await log.changed.until(() => busy.size === 0 || canContinue(), running);
      if (
        busy.size === 0 &&
        !shard.runPermits.isCrowded &&
        runnersWhere((runner) => runner.isWaiting).length > 0
      )
        await log.changed.until(canContinue, running, LINGER_MS);
    } while (!running.aborted && (busy.size > 0 || canContinue()));
    result = { head: log.head, blocked: runnersWhere((runner) => runner.hasWork).map(({ step }) => step) };
    group.stop();
  });
  await group.join();
  signal.throwIfAborted();
  return result;
}

/**
 * Adds a TurnRunner for each subscription that lacks one, and gives every runner its step's current
 * definition. Returns the revision of the stream's registered steps.
 */
async function syncRunners(
  shard: DispatcherShard,
  { log, retryStates }: DrivenRun,
  runners: Map<string, TurnRunner>,
  signal: AbortSignal,
): Promise<bigint> {
  const { broker, registeredSteps } = shard;
  let known = await registeredSteps.of(log.run.stream, signal);
  const isKnown = (step: string): boolean => known.steps.some(({ name }) => name === step);
  const options = { shard: shard.shard, signal };
  const stored = await call(broker, CheckpointService.method.getSubscriptions, log.run, options);
  // A live subscription to an unknown step means that the step was registered a moment ago, or is being
  // removed. A fresh read tells which.
  if (stored.subscriptions.some((each) => isLive(each) && !isKnown(each.step)))
    known = await registeredSteps.readAfresh(log.run.stream, signal);

  const names = known.steps.map(({ name }) => name);
  for (const subscription of joinSteps(stored.subscriptions, names)) {
    const { step } = subscription;
    if (runners.has(step)) continue;
    const retryState = retryStates.get(step) ?? new RetryState(log.changed);
    retryStates.set(step, retryState);
    runners.set(step, new TurnRunner(shard, log, retryState, subscription, stored.namespace));
  }
  for (const runner of runners.values()) runner.define(known.steps);
  return known.revision;
}
