import { call } from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import { TaskGroup } from "@weir/tasks";
import { joinSteps } from "@weir/turns";
import { Lane } from "./lane.ts";
import type { RunLog } from "./run-log.ts";
import type { Shard } from "./shard.ts";
import { ANY_STEP } from "./workers.ts";

/** Where a run came to rest. */
export interface Rest {
  /** The head of its log at that moment. */
  head: number;
  /** The steps that have work and no worker. */
  blocked: string[];
}

/** Runs a run's steps from their stored state, each at its own pace, until none can go on. */
export async function driveRun(shard: Shard, log: RunLog, signal: AbortSignal): Promise<Rest> {
  const { broker, workers } = shard;
  const steps = await workers.stepsOf(log.run.stream, signal);
  if (steps.length === 0) {
    workers.markMissing(log.run.stream, ANY_STEP);
    return { head: log.head, blocked: [ANY_STEP] };
  }
  const options = { shard: shard.shard, signal };
  const stored = await call(broker, CheckpointService.method.getSubscriptions, log.run, options);
  const names = steps.map(({ name }) => name);
  if (stored.subscriptions.some(({ step }) => !names.includes(step))) {
    workers.forgetSteps(log.run.stream);
    throw new Error("the run has a step that was registered a moment ago");
  }
  const lanes = joinSteps(stored.subscriptions, names).map((each) => new Lane(shard, log, steps, each));

  const group = new TaskGroup(signal);
  const busy = new Set<Lane>();
  const isReady = (lane: Lane): boolean => !busy.has(lane) && lane.hasWork && !lane.lacksWorker;
  while (await log.changed.until(() => busy.size === 0 || lanes.some(isReady), group.signal)) {
    for (const lane of lanes.filter(isReady)) {
      busy.add(lane);
      group.spawn(async (running) => {
        await lane.advance(running);
        busy.delete(lane);
        log.changed.notify();
      });
    }
    if (busy.size === 0) break;
  }
  const rest = { head: log.head, blocked: lanes.filter((lane) => lane.hasWork).map(({ step }) => step) };
  group.stop();
  await group.join();
  signal.throwIfAborted();
  return rest;
}
