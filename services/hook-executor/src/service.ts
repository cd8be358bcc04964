import { answerCalls, serveShards } from "@weir/broker";
import { HookEngine, type HookHost, type ProxySettings } from "@weir/hooks/engine";
import type { Service } from "@weir/service";
import { together } from "@weir/tasks";
import { listAgentsRoutes } from "./agents/list-agents.ts";
import { RunResponses } from "./delivery/run-responses.ts";
import { AppliedHooks } from "./events/applied-hooks.ts";
import type { ExecutorContext } from "./executor-context.ts";
import { HookHistory } from "./history/hook-history.ts";
import { listExecutionsRoute } from "./history/list-executions.ts";
import { createMetrics } from "./metrics.ts";
import { serveShard } from "./serve-shard.ts";
import { unreadableReporter } from "./unreadable.ts";

const NAME = "hook-executor";

export interface HookExecutorOptions {
  /** Whether a hook may call a loopback address: only where Weir runs on its user's own machine. */
  allowLoopback: boolean;
  /** The variables of this process that any hook may read. By default none. */
  sharedVariables?: readonly string[];
  /** The hosts to which `gcp-default` may send this process's own cloud identity. By default none. */
  identityHosts?: readonly string[];
  /** To each receiving host, from this replica. 0 is no limit. */
  requestsPerSecond?: number;
  /** By default every call is direct. */
  proxies?: ProxySettings;
}

/**
 * Takes the lifecycle events of agents, Stories and streams, runs their hooks, and records what each did.
 *
 * An event of a Story or stream goes from `serveShard` through `PendingEvents` to `handleEvent`. An agent's goes
 * from `agentRoutes` through its `LiveAgent` to `handleAgentEvents`. Both end in `runDueHooks`, where `tryHook` has
 * the `HookEngine` make the call, and the result is saved in `HookHistory`.
 */
export function hookExecutor(options: HookExecutorOptions): Service {
  return {
    name: NAME,
    async run({ broker, log, metrics: registry, secrets }, signal): Promise<void> {
      const host = hostOf(options);
      const metrics = createMetrics(registry);
      const reportUnreadable = unreadableReporter(log, metrics);
      const executor: ExecutorContext = {
        broker,
        log,
        secrets,
        host,
        engine: new HookEngine(host),
        applied: new AppliedHooks(broker, reportUnreadable),
        responses: new RunResponses(broker, secrets, reportUnreadable),
        history: new HookHistory(broker, reportUnreadable),
        metrics,
        reportUnreadable,
      };
      const lists = [listExecutionsRoute(broker, signal), ...listAgentsRoutes(broker, signal)];
      try {
        await together(signal, [
          (running) =>
            serveShards(broker, NAME, running, (shard, owned) => serveShard(executor, shard, owned)),
          (running) => broker.whileUp(running, (up) => answerCalls(broker, lists, { signal: up })),
        ]);
      } finally {
        await executor.engine.close();
      }
    },
  };
}

/** It allows no scripts and no key files, which would hand this machine to any hook's author. */
function hostOf({
  allowLoopback,
  sharedVariables = [],
  identityHosts = [],
  requestsPerSecond,
  proxies = {},
}: HookExecutorOptions): HookHost {
  return {
    guard: { allowLoopback },
    environment: Object.fromEntries(sharedVariables.map((name) => [name, process.env[name]])),
    lendsIdentityTo: (hostname) => identityHosts.some((allowed) => allowed.toLowerCase() === hostname),
    requestsPerSecond,
    proxies,
  };
}
