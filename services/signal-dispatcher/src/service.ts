import { type Broker, Floor, follow, serveShards, streams, subjects } from "@weir/broker";
import type { Service } from "@weir/service";
import { every, together } from "@weir/tasks";
import { ActiveRuns } from "./active-runs.ts";
import { admit } from "./admit.ts";
import { createMetrics, type Metrics } from "./metrics.ts";
import { Offers } from "./offers.ts";
import { Workers } from "./workers.ts";

const NAME = "signal-dispatcher";
const FLOOR_EVERY_MS = 1_000;

/** Follows the signal log, and gives each subscription its signals in order, on some worker. */
export function signalDispatcher(): Service {
  return {
    name: NAME,
    run({ broker, metrics: registry }, signal): Promise<void> {
      const metrics = createMetrics(registry);
      return serveShards(broker, NAME, signal, (shard, owned) =>
        together(owned, [
          (running) => serveShard(broker, metrics, shard, running),
          ...(shard === 0 ? [(running: AbortSignal) => collectStrays(broker, metrics, running)] : []),
        ]),
      );
    },
  };
}

async function serveShard(
  broker: Broker,
  metrics: Metrics,
  shard: number,
  signal: AbortSignal,
): Promise<void> {
  // Before the parked runs are listed: whoever raised the floor had parked its runs by then.
  const floor = await Floor.load(broker, "signals", shard);
  const workers = new Workers(broker);
  const offers = new Offers(broker);
  const runs = new ActiveRuns({ broker, metrics, shard, workers, offers }, floor.sequence, signal);

  const followLog = async (running: AbortSignal): Promise<void> => {
    const range = {
      stream: streams.signals,
      filter: subjects.signalLogOfShard(shard),
      from: floor.sequence + 1,
    };
    for await (const group of follow(broker, range, running)) {
      for (const message of group) await runs.wake(await admit(broker, metrics, message));
    }
  };
  const pickUpParked = async (running: AbortSignal): Promise<void> => {
    await runs.pickUp();
    for await (const stream of workers.arrivals(running)) await runs.pickUp(stream);
  };

  await together(signal, [
    (running) => workers.listen(running),
    (running) => offers.listen(running),
    (running) => runs.work(running),
    followLog,
    pickUpParked,
    (running) => every(FLOOR_EVERY_MS, running, async () => floor.raise(await runs.parkSlowRuns())),
  ]);
}

/** A subject with too few tokens is given no shard, and stays as it was published. */
async function collectStrays(broker: Broker, metrics: Metrics, signal: AbortSignal): Promise<void> {
  const floor = await Floor.load(broker, "strays", 0);
  const range = { stream: streams.signals, filter: subjects.anySignal, from: floor.sequence + 1 };
  for await (const group of follow(broker, range, signal)) {
    for (const message of group) await admit(broker, metrics, message);
    await floor.raise(group.at(-1)?.sequence ?? 0);
  }
}
