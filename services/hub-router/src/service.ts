import { answerCalls, route, serveShards } from "@weir/broker";
import { DefinitionService } from "@weir/proto/weir/v1/definition";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import type { Service } from "@weir/service";
import { together } from "@weir/tasks";
import { applyDefinitions } from "./apply-definitions.ts";
import type { Hub } from "./hub.ts";
import { createCounters } from "./observe/hub-counters.ts";
import { registerRunMetrics } from "./observe/run-metrics.ts";
import { DEFAULT_IDLE_TIMEOUTS, type IdleTimeouts } from "./run/next-ending.ts";
import { listRuns } from "./run/status/list-runs.ts";
import { serveShard } from "./serve-shard.ts";
import { GatewayPinger } from "./sessions/gateway-pinger.ts";
import { StallTracker } from "./stall-tracker.ts";
import { EngramWorkerRegistry } from "./workers/engram-worker-registry.ts";

/**
 * Stores definitions, and serves the Story runs of each shard that it owns: it routes their packets, keeps track of
 * their sessions, emits their readiness hooks, and ends them. `serveShard` starts that work.
 *
 * A packet goes from IngressLogReader through its run's PacketRouter to the Inbox of each target, which stores it in
 * an InboxLog. IngressLogTrimmer then removes it from the ingress log, and InboxTrimmer from the inbox once the step
 * has acknowledged it.
 */
export function hubRouter(idleTimeouts: Partial<IdleTimeouts> = {}): Service {
  return {
    name: "hub-router",
    run({ broker, log, metrics }, signal): Promise<void> {
      const stalls = new StallTracker(Date.now());
      const hub: Hub = {
        broker,
        log,
        idleTimeouts: { ...DEFAULT_IDLE_TIMEOUTS, ...idleTimeouts },
        counters: createCounters(metrics),
        gateways: new GatewayPinger(),
        stalls,
        workers: new EngramWorkerRegistry(stalls),
        measuredRuns: new Set(),
      };
      registerRunMetrics(metrics, hub.measuredRuns);
      const routes = [
        route(DefinitionService.method.apply, (request) => applyDefinitions(broker, request, signal)),
        route(StoryRunService.method.listStoryRuns, (request) => listRuns(broker, request, signal)),
      ];
      return together(signal, [
        (running) => broker.whileUp(running, (up) => hub.gateways.watch(broker, up)),
        (running) => broker.whileUp(running, (up) => hub.stalls.watch(broker, up)),
        (running) => broker.whileUp(running, (up) => hub.workers.watch(broker, up)),
        (running) => broker.whileUp(running, (up) => answerCalls(broker, routes, { signal: up })),
        (running) =>
          serveShards(broker, "hub-router", running, (shard, owned) => serveShard(hub, shard, owned)),
      ]);
    },
  };
}
