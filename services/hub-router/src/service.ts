import { answerCalls, route, serveShards } from "@weir/broker";
import { DefinitionService } from "@weir/proto/weir/v1/definition";
import type { Service } from "@weir/service";
import { together } from "@weir/tasks";
import { apply } from "./apply.ts";
import type { Hub } from "./hub.ts";
import { hubMetrics } from "./metrics.ts";
import { runShard } from "./shard.ts";

/**
 * Stores definitions, and for the runs of each shard it owns: reads the ingress log, routes each
 * packet into the inboxes of its targets, keeps track of sessions, and emits readiness hooks.
 */
export function hubRouter(): Service {
  return {
    name: "hub-router",
    run({ broker, log, metrics }, signal): Promise<void> {
      const hub: Hub = { broker, log, metrics: hubMetrics(metrics) };
      const routes = [route(DefinitionService.method.apply, (request) => apply(broker, request, signal))];
      return together(signal, [
        (running) => broker.whileUp(running, (up) => answerCalls(broker, routes, { signal: up })),
        (running) =>
          serveShards(broker, "hub-router", running, (shard, owned) => runShard(hub, shard, owned)),
      ]);
    },
  };
}
