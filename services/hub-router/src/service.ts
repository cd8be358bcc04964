import { answerCalls, route, serveShards } from "@weir/broker";
import { DefinitionService } from "@weir/proto/weir/v1/definition";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import type { Service } from "@weir/service";
import { together } from "@weir/tasks";
import { apply } from "./apply.ts";
import { Gateways } from "./gateways.ts";
import type { Hub } from "./hub.ts";
import { listRuns } from "./list-runs.ts";
import { createCounters, registerMetrics } from "./observe/metrics.ts";
import { DEFAULT_PATIENCE, type Patience } from "./run/verdict.ts";
import { runShard } from "./shard.ts";
import { Stalls } from "./stalls.ts";

/**
 * Stores definitions, and for the runs of each shard it owns: reads the ingress log, routes each
 * packet into the inboxes of its targets, keeps track of sessions, emits readiness hooks, and ends runs.
 */
export function hubRouter(patience: Partial<Patience> = {}): Service {
  return {
    name: "hub-router",
    run({ broker, log, metrics }, signal): Promise<void> {
      const hub: Hub = {
        broker,
        log,
        patience: { ...DEFAULT_PATIENCE, ...patience },
        counters: createCounters(metrics),
        gateways: new Gateways(),
        stalls: new Stalls(Date.now()),
        runs: new Set(),
      };
      registerMetrics(metrics, hub.runs);
      const routes = [
        route(DefinitionService.method.apply, (request) => apply(broker, request, signal)),
        route(StoryRunService.method.listStoryRuns, (request) => listRuns(broker, request, signal)),
      ];
      return together(signal, [
        (running) => broker.whileUp(running, (up) => hub.gateways.watch(broker, up)),
        (running) => broker.whileUp(running, (up) => hub.stalls.watch(broker, up)),
        (running) => broker.whileUp(running, (up) => answerCalls(broker, routes, { signal: up })),
        (running) =>
          serveShards(broker, "hub-router", running, (shard, owned) => runShard(hub, shard, owned)),
      ]);
    },
  };
}
