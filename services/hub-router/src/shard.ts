import { answerCalls, type Medium, type Route, route } from "@weir/broker";
import { SessionService } from "@weir/proto/weir/v1/session";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { TaskGroup } from "@weir/tasks";
import type { Hub, ShardContext } from "./hub.ts";
import { IngressRouter } from "./ingress-router.ts";
import { describeBinding, describeRun } from "./run/describe.ts";
import { LiveRuns } from "./run/live-runs.ts";

/** How long a request for credit waits for routing to catch up. */
const CATCH_UP_MS = 1_000;

/** Serves one shard's runs from their stored state, until `signal` aborts or a write fails. */
export function runShard(hub: Hub, shard: number, signal: AbortSignal): Promise<void> {
  const tasks = new TaskGroup(signal);
  const context: ShardContext = { ...hub, shard, tasks };
  const runs = new LiveRuns(context);
  const routers = {
    disk: new IngressRouter(context, runs, "disk"),
    memory: new IngressRouter(context, runs, "memory"),
  };
  tasks.spawn(async (running) => {
    await runs.load(running);
    tasks.spawn(() => routers.disk.run(running));
    tasks.spawn(() => routers.memory.run(running));
    await answerCalls(hub.broker, routesOf(runs, routers, running), { shard, signal: running });
  });
  return tasks.join();
}

function routesOf(runs: LiveRuns, routers: Record<Medium, IngressRouter>, signal: AbortSignal): Route[] {
  const { startStoryRun, getStepBinding } = StoryRunService.method;
  const { openSession, syncSession, closeSession } = SessionService.method;
  return [
    route(startStoryRun, async (request) => ({ run: describeRun(await runs.start(request)) })),
    route(getStepBinding, async ({ run, step }) => describeBinding(runs.get(run).run, step)),
    route(openSession, (request) => runs.get(request.session?.run).sessions.open(request)),
    route(syncSession, async (request) => {
      const { run, sessions } = runs.get(request.session?.run);
      const routed = await routers[run.plan.medium].untilRouted(
        Number(request.position),
        signal,
        CATCH_UP_MS,
      );
      return { status: sessions.sync(request, routed) };
    }),
    route(closeSession, async (request) => {
      await runs.get(request.session?.run).sessions.close(request);
      return {};
    }),
  ];
}
