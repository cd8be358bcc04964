import { answerCalls, follow, ReplayCursor, route, serveShards, streams, subjects } from "@weir/broker";
import { DispatchService } from "@weir/proto/weir/v1/dispatch";
import type { Service } from "@weir/service";
import { every, Semaphore, together } from "@weir/tasks";
import { createMetrics } from "./metrics.ts";
import { ActiveRuns } from "./runs/active-runs.ts";
import type { DispatcherReplica } from "./shard-context.ts";
import { admitMessage } from "./signal-log/admit-message.ts";
import { MissingWorkers } from "./workers/missing-workers.ts";
import { OfferSender } from "./workers/offer-sender.ts";
import { RegisteredSteps } from "./workers/registered-steps.ts";
import { WorkerRegistry } from "./workers/worker-registry.ts";

const NAME = "signal-dispatcher";
const SAVE_CURSOR_EVERY_MS = 1_000;
/** Bounds a shard's memory. Past it, further runs wait in the log. */
const MAX_DRIVEN_RUNS = 512;

/**
 * Follows the signal log, and gives each subscription its signals in order, on some worker.
 *
 * A signal goes through `admitMessage` to ActiveRuns, which wakes its run. `driveRun` keeps a TurnRunner for
 * each of the run's steps. That plans the turns, hands them to a worker through OfferSender, and asks the
 * checkpoint store to commit what the worker reports.
 */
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
  // Load the cursor before listing the parked runs. An owner parks a run before it moves the cursor past that
  // run's signals, so in this order every run with work is found by one or the other.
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

/**
 * Makes dead letters of strays: messages whose subject has too few tokens for the broker to map it to a
 * shard. They keep the subject that they were published with, so no shard's reader sees them.
 */
async function deadLetterStrays({ broker, metrics }: DispatcherReplica, signal: AbortSignal): Promise<void> {
  const cursor = await ReplayCursor.load(broker, "strays", 0);
  const range = { stream: streams.signals, filter: subjects.anySignal, from: cursor.sequence + 1 };
  for await (const group of follow(broker, range, signal)) {
    for (const message of group) await admitMessage(broker, metrics, message, signal);
    await cursor.raise(group.at(-1)?.sequence ?? 0);
  }
}
