import { Code, ConnectError } from "@connectrpc/connect";
import { answerCalls, type Medium, type Route, route } from "@weir/broker";
import { InjectionService, SessionService } from "@weir/proto/weir/v1/session";
import { type StoryRun, type StoryRunName, StoryRunService } from "@weir/proto/weir/v1/story_run";
import { TapService } from "@weir/proto/weir/v1/tap";
import { TaskGroup } from "@weir/tasks";
import type { Hub, ShardContext } from "./hub.ts";
import { IngressLogReader } from "./ingress/ingress-log-reader.ts";
import { injectPacket } from "./routing/inject-packet.ts";
import { describeBinding, describeRun, phaseName } from "./run/status/describe-run.ts";
import { StoryRunController } from "./run/story-run-controller.ts";
import { StoryRunRegistry } from "./run/story-run-registry.ts";
import { endedStatus } from "./sessions/session-registry.ts";

/** How long a request for credit waits for routing to catch up. */
const CATCH_UP_MS = 1_000;

/** Serves one shard's runs from their stored state, until `signal` aborts or a write fails. */
export function serveShard(hub: Hub, shard: number, signal: AbortSignal): Promise<void> {
  const tasks = new TaskGroup(signal);
  const context: ShardContext = {
    ...hub,
    shard,
    tasks,
    routeAllStored: (medium) => readers[medium].routeAllStored(tasks.signal),
  };
  const runs = new StoryRunRegistry(context);
  const readers: Record<Medium, IngressLogReader> = {
    disk: new IngressLogReader(context, runs, "disk"),
    memory: new IngressLogReader(context, runs, "memory"),
  };
  tasks.spawn(async (running) => {
    await runs.list(running);
    tasks.spawn(() => runs.loadAll());
    tasks.spawn(() => readers.disk.run(running));
    tasks.spawn(() => readers.memory.run(running));
    await answerCalls(hub.broker, routesOf(runs, readers, running), { shard, signal: running });
  });
  return tasks.join();
}

function routesOf(
  runs: StoryRunRegistry,
  readers: Record<Medium, IngressLogReader>,
  signal: AbortSignal,
): Route[] {
  const { startStoryRun, getStoryRun, cancelStoryRun, finishStoryRun, getStepBinding } =
    StoryRunService.method;
  const { openSession, syncSession, closeSession, interruptSteps, failAssignment } = SessionService.method;
  const describe = (found: StoryRunController | StoryRun): StoryRun =>
    found instanceof StoryRunController ? describeRun(found.run) : found;
  const liveRun = async (name: StoryRunName | undefined): Promise<StoryRunController> => {
    const found = await runs.find(name);
    if (found instanceof StoryRunController && !found.run.ended) return found;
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
      if (found instanceof StoryRunController) await found.cancel();
      return { run: describe(found) };
    }),
    route(finishStoryRun, async ({ name }) => {
      const found = await runs.find(name);
      if (found instanceof StoryRunController) await found.ender.finish();
      return { run: describe(found) };
    }),
    route(getStepBinding, async ({ run: name, step, assignment }) => {
      const { run } = await liveRun(name);
      if (assignment) run.checkAssignment(run.engramStep(step), assignment);
      return describeBinding(run, step);
    }),
    route(TapService.method.readTap, async (request) => {
      const found = await runs.find(request.run);
      return found instanceof StoryRunController ? found.router.taps.read(request) : { ended: true };
    }),
    route(InjectionService.method.injectPacket, async (request) => {
      await injectPacket(await liveRun(request.run), request);
      return {};
    }),
    route(openSession, async (request) => {
      const found = await runs.find(request.session?.run);
      return found instanceof StoryRunController
        ? found.sessions.open(request)
        : { status: endedStatus(found.phase) };
    }),
    route(syncSession, async (request) => {
      const found = await runs.find(request.session?.run);
      if (!(found instanceof StoryRunController)) return { status: endedStatus(found.phase) };
      found.interrupter.onReport(request);
      if (request.stage) await found.ender.endAsAsked(request);
      const routed = await readers[found.run.plan.medium].untilRouted(
        Number(request.position),
        signal,
        CATCH_UP_MS,
      );
      return { status: found.sessions.sync(request, routed) };
    }),
    route(interruptSteps, async (request) => {
      const found = await runs.find(request.session?.run);
      if (found instanceof StoryRunController) await found.interrupter.interrupt(request);
      return {};
    }),
    route(failAssignment, async ({ assignment, cause }) => {
      const found = await runs.find(assignment?.run);
      if (found instanceof StoryRunController && assignment) await found.fail(assignment, cause);
      return {};
    }),
    route(closeSession, async (request) => {
      const found = await runs.find(request.session?.run);
      if (found instanceof StoryRunController) await found.sessions.close(request);
      return {};
    }),
  ];
}
