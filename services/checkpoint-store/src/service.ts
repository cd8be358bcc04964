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
import { commit } from "./commit/commit-turns.ts";
import { RunWriter } from "./commit/run-writer.ts";
import { discard, listDeadLetters, redrive } from "./dead-letters/dead-letter-calls.ts";
import { createMetrics } from "./metrics.ts";
import { Outbox } from "./outbox/outbox-publisher.ts";
import { Retention } from "./retention/retention.ts";
import { cancel, endRemovedSteps, startRun } from "./runs/run-control.ts";
import { describe, subscriptions, untilSettled } from "./runs/run-queries.ts";
import { RunRecords } from "./runs/run-records.ts";
import type { Store } from "./store-replica.ts";
import type { Shard } from "./store-shard.ts";
import { relayDueTimers } from "./timers/relay-due-timers.ts";

const NAME = "checkpoint-store";
const RETENTION_MS = 7 * 24 * 3_600_000;
const { method } = CheckpointService;

export interface CheckpointStoreOptions {
  /** How long a completed run, and a signal that every step has handled, are kept. By default, 7 days. */
  retentionMs?: number;
}

/** The only writer of stream runs: it commits turns by compare-and-set, then publishes what they sent. */
export function checkpointStore({ retentionMs = RETENTION_MS }: CheckpointStoreOptions = {}): Service {
  return {
    name: NAME,
    run({ broker, metrics }, signal): Promise<void> {
      const store: Store = {
        broker,
        metrics: createMetrics(metrics),
        log: new SignalLog(broker),
        runs: new RunRecords(broker),
        steps: new StepRegistry(broker),
        values: new LargeValues(broker),
      };
      const retention = new Retention(store, retentionMs);
      return together(signal, [
        (running) =>
          broker.whileUp(running, (up) => answerCalls(broker, storeRoutes(store, up), { signal: up })),
        (running) =>
          serveShards(broker, NAME, running, (shard, owned) => serveShard(store, retention, shard, owned)),
      ]);
    },
  };
}

async function serveShard(
  store: Store,
  retention: Retention,
  number: number,
  signal: AbortSignal,
): Promise<void> {
  const { broker } = store;
  const outbox = new Outbox(store, number, await ReplayCursor.load(broker, "outbox", number));
  const shard: Shard = { ...store, shard: number, outbox, writer: new RunWriter(store.runs, outbox) };
  await together(signal, [
    (running) => outbox.relay(running),
    (running) => outbox.keepFloor(running),
    (running) => answerCalls(broker, shardRoutes(shard, running), { shard: number, signal: running }),
    // These start over by themselves, so that their failures interrupt no commit.
    (running) => keepRunning(broker, running, () => relayDueTimers(broker, number, running)),
    (running) => keepRunning(broker, running, () => retention.keepSweeping(shard, running)),
  ]);
}

function storeRoutes(store: Store, signal: AbortSignal): Route[] {
  const catalog = StreamCatalogService.method;
  const letters = DeadLetterService.method;
  return [
    route(method.registerSteps, (request) => store.steps.register(request)),
    route(method.getSteps, ({ stream }) => store.steps.get(stream)),
    route(method.removeRepeat, ({ sequence }) =>
      store.log.removeIfRepeat(Number(sequence), signal).then(() => ({})),
    ),
    route(catalog.removeStep, (request) => store.steps.remove(request).then(() => ({}))),
    route(catalog.listStreams, (request) => listStreams(store, request)),
    route(catalog.listStreamRuns, (request) => listRuns(store, request)),
    route(letters.listDeadLetters, (request) => listDeadLetters(store, request)),
    route(letters.redriveDeadLetter, (request) => redrive(store, request, signal).then(() => ({}))),
    route(letters.discardDeadLetter, (request) => discard(store, request).then(() => ({}))),
  ];
}

function shardRoutes(shard: Shard, signal: AbortSignal): Route[] {
  return [
    route(method.commit, async (request) => ({ subscription: await commit(shard, request) })),
    route(method.getSubscriptions, async (run) => ({
      subscriptions: await subscriptions(shard, run, signal),
    })),
    route(method.describeRun, (request) => describe(shard, request, signal)),
    route(method.awaitRun, async (run) => ({ run: await untilSettled(shard, run, signal) })),
    route(method.startRun, (request) => startRun(shard, request, signal).then(() => ({}))),
    route(method.cancelRun, (request) => cancel(shard, request).then(() => ({}))),
    route(method.endRemovedSteps, async (request) => ({
      nextPageToken: await endRemovedSteps(shard, request),
    })),
  ];
}
