import {
  answerCalls,
  keepRunning,
  LargeValues,
  ReplayCursor,
  type Route,
  route,
  SignalLog,
  serveShards,
} from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import { DeadLetterService } from "@weir/proto/weir/v1/dead_letter";
import { StreamCatalogService } from "@weir/proto/weir/v1/stream_catalog";
import type { Service } from "@weir/service";
import { together } from "@weir/tasks";
import { StepRegistry } from "./catalog/step-registry.ts";
import { listRuns, listStreams } from "./catalog/stream-catalog.ts";
import { commitTurns } from "./commit/commit-turns.ts";
import { RunWriter } from "./commit/run-writer.ts";
import { discardDeadLetter, listDeadLetters, redriveDeadLetter } from "./dead-letters/dead-letter-calls.ts";
import { createMetrics } from "./metrics.ts";
import { OutboxPublisher } from "./outbox/outbox-publisher.ts";
import type { StoreReplica } from "./replica-context.ts";
import { Retention } from "./retention/retention.ts";
import { cancelStoredRun, endRemovedSteps, startRun } from "./runs/run-control.ts";
import { describeStoredRun, getRunProgress, getSubscriptions, untilSettled } from "./runs/run-queries.ts";
import { RunRecords } from "./runs/run-records.ts";
import type { StoreShard } from "./shard-context.ts";
import { relayDueTimers } from "./timers/relay-due-timers.ts";

const NAME = "checkpoint-store";
const RETENTION_MS = 7 * 24 * 3_600_000;
const { method } = CheckpointService;

export interface CheckpointStoreOptions {
  /** How long a completed run, and a signal that every step has handled, are kept. By default, 7 days. */
  retentionMs?: number;
}

/**
 * The only writer of stream runs: it commits turns by compare-and-set, then publishes what they sent.
 *
 * The dispatcher's commit goes to `commitTurns`, which has RunWriter store the run's record with its outbox.
 * OutboxPublisher sees that write, and passes each entry of the outbox to `publishEntry`.
 */
export function checkpointStore({ retentionMs = RETENTION_MS }: CheckpointStoreOptions = {}): Service {
  return {
    name: NAME,
    run({ broker, metrics }, signal): Promise<void> {
      const replica: StoreReplica = {
        broker,
        metrics: createMetrics(metrics),
        log: new SignalLog(broker),
        runs: new RunRecords(broker),
        steps: new StepRegistry(broker),
        values: new LargeValues(broker),
      };
      const retention = new Retention(replica, retentionMs);
      return together(signal, [
        (running) =>
          broker.whileUp(running, (up) => answerCalls(broker, replicaRoutes(replica, up), { signal: up })),
        (running) =>
          serveShards(broker, NAME, running, (shard, owned) => serveShard(replica, retention, shard, owned)),
      ]);
    },
  };
}

async function serveShard(
  replica: StoreReplica,
  retention: Retention,
  number: number,
  signal: AbortSignal,
): Promise<void> {
  const { broker } = replica;
  const outbox = new OutboxPublisher(replica, number, await ReplayCursor.load(broker, "outbox", number));
  const shard: StoreShard = {
    ...replica,
    shard: number,
    outbox,
    writer: new RunWriter(replica.runs, outbox),
  };
  await together(signal, [
    (running) => outbox.relay(running),
    (running) => outbox.keepSavingCursor(running),
    (running) => answerCalls(broker, shardRoutes(shard, running), { shard: number, signal: running }),
    // These start over by themselves, so that their failures interrupt no commit.
    (running) => keepRunning(broker, running, () => relayDueTimers(broker, number, running)),
    (running) => keepRunning(broker, running, () => retention.keepSweeping(shard, running)),
  ]);
}

function replicaRoutes(replica: StoreReplica, signal: AbortSignal): Route[] {
  const catalog = StreamCatalogService.method;
  const letters = DeadLetterService.method;
  return [
    route(method.registerSteps, (request) => replica.steps.register(request)),
    route(method.getSteps, ({ stream }) => replica.steps.get(stream)),
    route(method.removeRepeat, ({ sequence }) =>
      replica.log.removeIfRepeat(Number(sequence), signal).then(() => ({})),
    ),
    route(catalog.removeStep, (request) => replica.steps.remove(request).then(() => ({}))),
    route(catalog.listStreams, (request) => listStreams(replica, request)),
    route(catalog.listStreamRuns, (request) => listRuns(replica, request)),
    route(letters.listDeadLetters, (request) => listDeadLetters(replica, request)),
    route(letters.redriveDeadLetter, (request) =>
      redriveDeadLetter(replica, request, signal).then(() => ({})),
    ),
    route(letters.discardDeadLetter, (request) => discardDeadLetter(replica, request).then(() => ({}))),
  ];
}

function shardRoutes(shard: StoreShard, signal: AbortSignal): Route[] {
  return [
    route(method.commit, async (request) => ({ subscription: await commitTurns(shard, request) })),
    route(method.getSubscriptions, (run) => getSubscriptions(shard, run, signal)),
    route(method.getRunProgress, async (run) => ({ record: await getRunProgress(shard, run) })),
    route(method.describeRun, (request) => describeStoredRun(shard, request, signal)),
    route(method.awaitRun, async (run) => ({ run: await untilSettled(shard, run, signal) })),
    route(method.startRun, (request) => startRun(shard, request, signal).then(() => ({}))),
    route(method.cancelRun, (request) => cancelStoredRun(shard, request).then(() => ({}))),
    route(method.endRemovedSteps, async (request) => ({
      nextPageToken: await endRemovedSteps(shard, request),
    })),
  ];
}
