import { Code, ConnectError } from "@connectrpc/connect";
import { answerCalls, type Medium, type Route, route } from "@weir/broker";
import { InjectionService, SessionService } from "@weir/proto/weir/v1/session";
import { type StoryRun, type StoryRunName, StoryRunService } from "@weir/proto/weir/v1/story_run";
import { TapService } from "@weir/proto/weir/v1/tap";
import { TaskGroup } from "@weir/tasks";
import type { Hub, ShardContext } from "./hub.ts";
import { IngressRouter } from "./ingress-router.ts";
import { describeBinding, describeRun, phaseName } from "./run/describe.ts";
import { inject } from "./run/inject.ts";
import { LiveRun } from "./run/live-run.ts";
import { endedStatus } from "./run/sessions.ts";
import { ShardRuns } from "./shard-runs.ts";

/** How long a request for credit waits for routing to catch up. */
const CATCH_UP_MS = 1_000;

/** Serves one shard's runs from their stored state, until `signal` aborts or a write fails. */
export function runShard(hub: Hub, shard: number, signal: AbortSignal): Promise<void> {
  const tasks = new TaskGroup(signal);
  const context: ShardContext = { ...hub, shard, tasks };
  const runs = new ShardRuns(context);
  const routers = {
    disk: new IngressRouter(context, runs, "disk"),
    memory: new IngressRouter(context, runs, "memory"),
  };
  tasks.spawn(async (running) => {
    await runs.list(running);
    tasks.spawn(() => runs.loadAll());
    tasks.spawn(() => routers.disk.run(running));
    tasks.spawn(() => routers.memory.run(running));
    await answerCalls(hub.broker, routesOf(runs, routers, running), { shard, signal: running });
  });
  return tasks.join();
}

function routesOf(runs: ShardRuns, routers: Record<Medium, IngressRouter>, signal: AbortSignal): Route[] {
  const { startStoryRun, getStoryRun, cancelStoryRun, getStepBinding } = StoryRunService.method;
  const { openSession, syncSession, closeSession } = SessionService.method;
  const describe = (found: LiveRun | StoryRun): StoryRun =>
    found instanceof LiveRun ? describeRun(found.run) : found;
  const live = async (name: StoryRunName | undefined): Promise<LiveRun> => {
    const found = await runs.find(name);
    if (found instanceof LiveRun && !found.run.ended) return found;
    const { phase, reason } = describe(found);
    throw new ConnectError(
      `run "${name?.name}" has ended as ${phaseName(phase)}: ${reason}`,
      Code.FailedPrecondition,
    );
  };
  return [
    route(startStoryRun, async (request) => ({ run: describeRun(await runs.start(request)) })),
    route(getStoryRun, async ({ name }) => ({ run: describe(await runs.find(name)) })),
    route(cancelStoryRun, async ({ name }) => {
      const found = await runs.find(name);
      if (found instanceof LiveRun) await found.cancel();
      return { run: describe(found) };
    }),
    route(getStepBinding, async ({ run, step }) => describeBinding((await live(run)).run, step)),
    route(TapService.method.readTap, async (request) => {
      const found = await runs.find(request.run);
      return found instanceof LiveRun ? found.traffic.taps.read(request) : { ended: true };
    }),
    route(InjectionService.method.injectPacket, async (request) => {
      await inject(await live(request.run), request);
      return {};
    }),
    route(openSession, async (request) => {
      const found = await runs.find(request.session?.run);
      return found instanceof LiveRun ? found.sessions.open(request) : { status: endedStatus(found.phase) };
    }),
    route(syncSession, async (request) => {
      const found = await runs.find(request.session?.run);
      if (!(found instanceof LiveRun)) return { status: endedStatus(found.phase) };
      const routed = await routers[found.run.plan.medium].untilRouted(
        Number(request.position),
        signal,
        CATCH_UP_MS,
      );
      return { status: found.sessions.sync(request, routed) };
    }),
    route(closeSession, async (request) => {
      const found = await runs.find(request.session?.run);
      if (found instanceof LiveRun) await found.sessions.close(request);
      return {};
    }),
  ];
}
