import { answerCalls, type Broker, Floor, route, serveShards } from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import type { Service } from "@weir/service";
import { together } from "@weir/tasks";
import { Committer } from "./committer.ts";
import { Outbox } from "./outbox.ts";
import { RunReader } from "./run-reader.ts";
import { RunRecords } from "./run-records.ts";
import { StepRegistry } from "./step-registry.ts";

const NAME = "checkpoint-store";
const { method } = CheckpointService;

/** The only writer of stream runs: it commits turns by compare-and-set, then publishes what they sent. */
export function checkpointStore(): Service {
  return {
    name: NAME,
    run({ broker }, signal): Promise<void> {
      const steps = new StepRegistry(broker);
      const routes = [
        route(method.registerSteps, (request) => steps.register(request)),
        route(method.getSteps, ({ stream }) => steps.get(stream)),
      ];
      return together(signal, [
        (running) => broker.whileUp(running, (up) => answerCalls(broker, routes, { signal: up })),
        (running) =>
          serveShards(broker, NAME, running, (shard, owned) => serveShard(broker, steps, shard, owned)),
      ]);
    },
  };
}

async function serveShard(
  broker: Broker,
  steps: StepRegistry,
  shard: number,
  signal: AbortSignal,
): Promise<void> {
  const runs = new RunRecords(broker);
  const outbox = new Outbox(broker, shard, await Floor.load(broker, "outbox", shard));
  const committer = new Committer(broker, runs, outbox);
  const reader = new RunReader(broker, runs, outbox, steps);
  await together(signal, [
    (running) => outbox.relay(running),
    (running) => outbox.keepFloor(running),
    (running) =>
      answerCalls(
        broker,
        [
          route(method.commit, async (request) => ({ subscription: await committer.commit(request) })),
          route(method.getSubscriptions, async (run) => ({ subscriptions: await reader.subscriptions(run) })),
          route(method.describeRun, async (run) => ({ run: await reader.describe(run) })),
          route(method.awaitRun, async (run) => ({ run: await reader.untilSettled(run, running) })),
        ],
        { shard, signal: running },
      ),
  ]);
}
