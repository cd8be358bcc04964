import { answerCalls, follow, ReplayCursor, route, serveShards, streams, subjects } from "@weir/broker";
import { DispatchService } from "@weir/proto/weir/v1/dispatch";
import type { Service } from "@weir/service";
import { every, Semaphore, together } from "@weir/tasks";
import type { DispatcherReplica } from "./dispatcher-shard.ts";
import { createMetrics } from "./metrics.ts";
import { ActiveRuns } from "./runs/active-runs.ts";
import { admitMessage } from "./signal-log/admit-message.ts";
import { MissingWorkers } from "./workers/missing-workers.ts";
import { OfferSender } from "./workers/offer-sender.ts";
import { RegisteredSteps } from "./workers/registered-steps.ts";
import { WorkerRegistry } from "./workers/worker-registry.ts";

const NAME = "signal-dispatcher";
const SAVE_CURSOR_EVERY_MS = 1_000;
/** Bounds a shard's memory. Past it, further runs wait in the log. */
const MAX_DRIVEN_RUNS = 512;

/** Follows the signal log, and gives each subscription its signals in order, on some worker. */
export function signalDispatcher(): Service {
  return {
    name: NAME,
    run({ broker, metrics: registry }, signal): Promise<void> {
      const registeredSteps = new RegisteredSteps(broker);
      const workers = new WorkerRegistry(broker, registeredSteps);
      const replica = { broker, metrics: createMetrics(registry), registeredSteps, workers };
      const serve = (shard: number, owned: AbortSignal): Promise<void> =>
        together(owned, [
          (running) => serveShard(replica, shard, running),
          ...(shard === 0 ? [(running: AbortSignal) => deadLetterStrays(replica, running)] : []),
        ]);
      return together(signal, [
        (running) => broker.whileUp(running, (up) => registeredSteps.listen(up)),
        (running) => broker.whileUp(running, (up) => workers.listen(up)),
        (running) => serveShards(broker, NAME, running, serve),
      ]);
    },
  };
}

async function serveShard(replica: DispatcherReplica, shard: number, signal: AbortSignal): Promise<void> {
  const { broker, metrics, registeredSteps, workers } = replica;
  // Before the parked runs are listed: whoever raised the floor had parked its runs by then.
  const cursor = await ReplayCursor.load(broker, "signals", shard);
  const missingWorkers = new MissingWorkers();
  const runPermits = new Semaphore(MAX_DRIVEN_RUNS);
  const offerSender = new OfferSender(broker);
  const runs = new ActiveRuns(
    { ...replica, shard, missingWorkers, offerSender, runPermits },
    cursor.sequence,
    signal,
  );
  const routes = [
    route(DispatchService.method.getRunningSteps, async (run) => ({ steps: runs.runningSteps(run) })),
  ];

  const followLog = async (running: AbortSignal): Promise<void> => {
    const range = {
      stream: streams.signals,
      filter: subjects.signalLogOfShard(shard),
      from: cursor.sequence + 1,
    };
    for await (const group of follow(broker, range, running)) {
      for (const message of group) await runs.wake(await admitMessage(broker, metrics, message, running));
    }
  };
  const resumeParkedRuns = async (running: AbortSignal): Promise<void> => {
    await runs.resumeParked();
    for await (const stream of missingWorkers.arrivals(running)) await runs.resumeParked(stream);
  };

  await together(signal, [
    (running) => missingWorkers.listen(workers, registeredSteps, running),
    (running) => answerCalls(broker, routes, { shard, signal: running }),
    (running) => offerSender.listen(running),
    (running) => runs.work(running),
    followLog,
    resumeParkedRuns,
    (running) => every(SAVE_CURSOR_EVERY_MS, running, async () => cursor.raise(await runs.parkSlowRuns())),
  ]);
}

/** A subject with too few tokens is given no shard, and stays as it was published. */
async function deadLetterStrays({ broker, metrics }: DispatcherReplica, signal: AbortSignal): Promise<void> {
  const cursor = await ReplayCursor.load(broker, "strays", 0);
  const range = { stream: streams.signals, filter: subjects.anySignal, from: cursor.sequence + 1 };
  for await (const group of follow(broker, range, signal)) {
    for (const message of group) await admitMessage(broker, metrics, message, signal);
    await cursor.raise(group.at(-1)?.sequence ?? 0);
  }
}
