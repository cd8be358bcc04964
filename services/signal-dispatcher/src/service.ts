import { answerCalls, follow, ReplayCursor, route, serveShards, streams, subjects } from "@weir/broker";
import { DispatchService } from "@weir/proto/weir/v1/dispatch";
import type { Service } from "@weir/service";
import { every, Semaphore, together } from "@weir/tasks";
import type { Replica } from "./dispatcher-shard.ts";
import { createMetrics } from "./metrics.ts";
import { ActiveRuns } from "./runs/active-runs.ts";
import { admit } from "./signal-log/admit-message.ts";
import { MissingWorkers } from "./workers/missing-workers.ts";
import { Offers } from "./workers/offer-sender.ts";
import { RegisteredSteps } from "./workers/registered-steps.ts";
import { Roster } from "./workers/worker-registry.ts";

const NAME = "signal-dispatcher";
const FLOOR_EVERY_MS = 1_000;
/** Bounds a shard's memory. Past it, further runs wait in the log. */
const MAX_DRIVEN_RUNS = 512;

/** Follows the signal log, and gives each subscription its signals in order, on some worker. */
export function signalDispatcher(): Service {
  return {
    name: NAME,
    run({ broker, metrics: registry }, signal): Promise<void> {
      const registered = new RegisteredSteps(broker);
      const roster = new Roster(broker, registered);
      const replica = { broker, metrics: createMetrics(registry), registered, roster };
      const serve = (shard: number, owned: AbortSignal): Promise<void> =>
        together(owned, [
          (running) => serveShard(replica, shard, running),
          ...(shard === 0 ? [(running: AbortSignal) => collectStrays(replica, running)] : []),
        ]);
      return together(signal, [
        (running) => broker.whileUp(running, (up) => registered.listen(up)),
        (running) => broker.whileUp(running, (up) => roster.listen(up)),
        (running) => serveShards(broker, NAME, running, serve),
      ]);
    },
  };
}

async function serveShard(replica: Replica, shard: number, signal: AbortSignal): Promise<void> {
  const { broker, metrics, registered, roster } = replica;
  // Before the parked runs are listed: whoever raised the floor had parked its runs by then.
  const floor = await ReplayCursor.load(broker, "signals", shard);
  const missing = new MissingWorkers();
  const room = new Semaphore(MAX_DRIVEN_RUNS);
  const offers = new Offers(broker);
  const runs = new ActiveRuns({ ...replica, shard, missing, offers, room }, floor.sequence, signal);
  const routes = [
    route(DispatchService.method.getRunningSteps, async (run) => ({ steps: runs.runningSteps(run) })),
  ];

  const followLog = async (running: AbortSignal): Promise<void> => {
    const range = {
      stream: streams.signals,
      filter: subjects.signalLogOfShard(shard),
      from: floor.sequence + 1,
    };
    for await (const group of follow(broker, range, running)) {
      for (const message of group) await runs.wake(await admit(broker, metrics, message, running));
    }
  };
  const pickUpParked = async (running: AbortSignal): Promise<void> => {
    await runs.pickUp();
    for await (const stream of missing.arrivals(running)) await runs.pickUp(stream);
  };

  await together(signal, [
    (running) => missing.listen(roster, registered, running),
    (running) => answerCalls(broker, routes, { shard, signal: running }),
    (running) => offers.listen(running),
    (running) => runs.work(running),
    followLog,
    pickUpParked,
    (running) => every(FLOOR_EVERY_MS, running, async () => floor.raise(await runs.parkSlowRuns())),
  ]);
}

/** A subject with too few tokens is given no shard, and stays as it was published. */
async function collectStrays({ broker, metrics }: Replica, signal: AbortSignal): Promise<void> {
  const floor = await ReplayCursor.load(broker, "strays", 0);
  const range = { stream: streams.signals, filter: subjects.anySignal, from: floor.sequence + 1 };
  for await (const group of follow(broker, range, signal)) {
    for (const message of group) await admit(broker, metrics, message, signal);
    await floor.raise(group.at(-1)?.sequence ?? 0);
  }
}
