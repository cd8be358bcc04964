import { call } from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import { TaskGroup } from "@weir/tasks";
import { isLive, joinSteps } from "@weir/turns";
import type { Shard } from "../dispatcher-shard.ts";
import type { RunLog } from "../signal-log/run-log.ts";
import { Standing } from "../turns/retry-state.ts";
import { Lane } from "../turns/turn-runner.ts";
import { ANY_STEP } from "../workers/missing-workers.ts";

/** While there is room, a run keeps its state through a wait this short, to spare reading it again. */
const LINGER_MS = 1_000;

export interface DrivenRun {
  log: RunLog;
  /** By step. */
  standings: Map<string, Standing>;
}

/** Where a run came to rest. */
export interface Rest {
  /** The head of its log at that moment. */
  head: number;
  /** The steps that have work, and wait for a worker, a free slot or their next try. */
  blocked: string[];
}

/** Runs a run's steps from their stored state, each at its own pace, until none can go on. */
export async function driveRun(shard: Shard, run: DrivenRun, signal: AbortSignal): Promise<Rest> {
  const { log } = run;
  const lanes = new Map<string, Lane>();
  let revision = await openLanes(shard, run, lanes, signal);
  if (lanes.size === 0) {
    shard.missing.add(log.run.stream, ANY_STEP);
    return { head: log.head, blocked: [ANY_STEP] };
  }

  const group = new TaskGroup(signal);
  const busy = new Set<Lane>();
  const having = (test: (lane: Lane) => boolean): Lane[] => [...lanes.values()].filter(test);
  const isReady = (lane: Lane): boolean => !busy.has(lane) && lane.hasWork && !lane.isBlocked;
  const isStale = (): boolean => shard.registered.isStale(log.run.stream, revision);
  const hasNews = (): boolean => isStale() || having(isReady).length > 0;
  let rest: Rest = { head: 0, blocked: [] };
  group.spawn(async (running) => {
    do {
      if (isStale()) revision = await openLanes(shard, run, lanes, running);
      for (const lane of having(isReady)) {
        busy.add(lane);
        group.spawn(async () => {
          await lane.advance(running);
          busy.delete(lane);
          log.changed.notify();
        });
      }
      await log.changed.until(() => busy.size === 0 || hasNews(), running);
      if (busy.size === 0 && !shard.room.isCrowded && having((lane) => lane.isWaiting).length > 0)
        await log.changed.until(hasNews, running, LINGER_MS);
    } while (!running.aborted && (busy.size > 0 || hasNews()));
    rest = { head: log.head, blocked: having((lane) => lane.hasWork).map(({ step }) => step) };
    group.stop();
  });
  await group.join();
  signal.throwIfAborted();
  return rest;
}

/** Brings `lanes` in line with the stream's registered steps, and returns the revision of those. */
async function openLanes(
  shard: Shard,
  { log, standings }: DrivenRun,
  lanes: Map<string, Lane>,
  signal: AbortSignal,
): Promise<bigint> {
  const { broker, registered } = shard;
  let known = await registered.of(log.run.stream, signal);
  const isKnown = (step: string): boolean => known.steps.some(({ name }) => name === step);
  const options = { shard: shard.shard, signal };
  const stored = await call(broker, CheckpointService.method.getSubscriptions, log.run, options);
  // Such a step was either registered a moment ago, or is being removed.
  if (stored.subscriptions.some((each) => isLive(each) && !isKnown(each.step)))
    known = await registered.readAfresh(log.run.stream, signal);

  const names = known.steps.map(({ name }) => name);
  for (const subscription of joinSteps(stored.subscriptions, names)) {
    const { step } = subscription;
    if (lanes.has(step)) continue;
    const standing = standings.get(step) ?? new Standing(log.changed);
    standings.set(step, standing);
    lanes.set(step, new Lane(shard, log, standing, subscription));
  }
  for (const lane of lanes.values()) lane.define(known.steps);
  return known.revision;
}
