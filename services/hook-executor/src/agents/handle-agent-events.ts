import { type Hook, isDebounced } from "@weir/hooks";
import type { AgentEvent } from "@weir/proto/weir/v1/agent";
import type { WaitingEvent } from "@weir/proto/weir/v1/agent_record";
import type { HookExecution, HookRecord } from "@weir/proto/weir/v1/hook_history";
import { TaskGroup } from "@weir/tasks";
import { invocationOf } from "../delivery/hook-invocation.ts";
import { skippedExecution } from "../delivery/next-step.ts";
import { isResponseUsed } from "../delivery/run-responses.ts";
import type { ExecutorContext } from "../executor-context.ts";
import type { StopSignals } from "../graceful-stop.ts";
import { withLatestEvent } from "./debounce-windows.ts";
import {
  deliverAgentEvent,
  fatalFailureIn,
  lifecycleEventOf,
  readAgentEvent,
} from "./deliver-agent-event.ts";
import { HookDebouncer, TOO_LATE } from "./hook-debouncer.ts";
import type { LiveAgent } from "./live-agent.ts";

/** Runs an agent's hooks, event after event, until it is told to drain. */
export function handleAgentEvents(
  executor: ExecutorContext,
  agent: LiveAgent,
  { draining, cutOff }: StopSignals,
): Promise<void> {
  const group = new TaskGroup(draining);
  const stopSignals = { draining: group.signal, cutOff };
  const debouncer = new HookDebouncer(executor, agent, stopSignals, (task) => group.spawn(task));
  group.spawn(async (signal) => {
    if (!(await agent.changed.until(() => agent.isReadable, signal))) return;
    do {
      debouncer.startSenders();
      const [entry] = agent.record.queue;
      if (entry) await handleAgentEvent(executor, agent, entry, debouncer, stopSignals);
      else await agent.changed.until(() => agent.record.queue.length > 0, signal);
    } while (!signal.aborted);
  });
  return group.join();
}

async function handleAgentEvent(
  executor: ExecutorContext,
  agent: LiveAgent,
  entry: WaitingEvent,
  debouncer: HookDebouncer,
  stopSignals: StopSignals,
): Promise<void> {
  const reported = await readAgentEvent(executor, agent, entry);
  if (!reported) return agent.change((record) => ({ record: { ...record, queue: record.queue.slice(1) } }));
  const { type, fromHook, untilHook } = reported;
  const attached = agent.setup.hooks.filter(({ on }) => on.includes(type));
  // An agent may send an empty first part of a stop event before it runs its own scripts or hooks. That part asks
  // for the debounced calls to be sent first, so it counts even if the event has no hooks.
  const hasHooks = attached.length > 0 || untilHook !== undefined;
  const stops = hasHooks && (type === "pre-stop" || type === "session-end");
  if (stops) await debouncer.flush();
  await takeResults(executor, agent, entry, reported, stopSignals);

  const event = lifecycleEventOf(agent, entry.name, reported);
  const holds = (hook: Hook): boolean =>
    executor.engine.applies(hook, invocationOf(event, hook.name, agent.setup));
  const { now, later, skips } = partitionHooks(
    attached.slice(fromHook, untilHook),
    type,
    entry,
    agent.record.quiet,
    holds,
  );
  const settled = [...resultsFor(reported, type), ...skips];
  const onStored = (record: HookRecord): void => {
    agent.progress = { name: entry.name, record };
    agent.changed.notify();
  };
  const history = await deliverAgentEvent(
    executor,
    agent,
    { event, entry, hooks: now, settled, onStored },
    stopSignals,
  );
  // If the shard's stop interrupted the hooks or the flush, the event stays queued for the shard's next owner.
  if (!history || (stops && agent.record.debounced.length > 0)) return;

  await agent.change((before) => ({
    record: {
      ...later.reduce((record, hook) => withLatestEvent(record, hook, entry, Date.now()), before),
      queue: before.queue.slice(1),
      quiet: stops || (before.quiet && type !== "post-start"),
      failure: before.failure ?? (entry.raised && stops ? undefined : fatalFailureIn(history, now)),
    },
  }));
  agent.progress = undefined;
}

/** Which of an event's hooks run now, which at the end of their window, and which never. */
function partitionHooks(
  attached: readonly Hook[],
  type: string,
  { skipReason, raised }: WaitingEvent,
  quiet: boolean,
  holds: (hook: Hook) => boolean,
): { now: Hook[]; later: Hook[]; skips: HookExecution[] } {
  const skip = (hooks: readonly Hook[], reason: string): HookExecution[] =>
    hooks.filter(holds).map((hook) => skippedExecution(hook, reason));
  const inExecutor = attached.filter(({ runIn }) => runIn === "executor");
  if (skipReason) return { now: [], later: [], skips: skip(inExecutor, skipReason) };
  const inAgent = raised ? attached.filter(({ runIn }) => runIn === "agent") : [];
  const debounced = inExecutor.filter(({ debounceMs }) => debounceMs && isDebounced(type));
  return {
    now: inExecutor.filter((hook) => !debounced.includes(hook)),
    later: quiet ? [] : debounced.filter(holds),
    skips: [
      ...skip(inAgent, "it runs in the agent, which was lost"),
      ...skip(quiet ? debounced : [], TOO_LATE),
    ],
  };
}

/** Keeps the responses of hooks that ran in the agent, and records those that ran for an earlier event. */
async function takeResults(
  executor: ExecutorContext,
  agent: LiveAgent,
  entry: WaitingEvent,
  reported: AgentEvent,
  stopSignals: StopSignals,
): Promise<void> {
  const responses = reported.results.flatMap(({ execution, response }): [string, string][] =>
    execution && response !== undefined && isResponseUsed(execution.hook, agent.setup.hooks)
      ? [[execution.hook, response]]
      : [],
  );
  if (responses.length > 0) await agent.keepResponses(Object.fromEntries(responses));
  for (const type of new Set(reported.results.map(({ event }) => event))) {
    if (type === reported.type) continue;
    const event = lifecycleEventOf(agent, `${entry.name}:${type}`, { type, time: reported.time });
    await deliverAgentEvent(
      executor,
      agent,
      { event, entry, hooks: [], settled: resultsFor(reported, type) },
      stopSignals,
    );
  }
}

function resultsFor({ results }: AgentEvent, type: string): HookExecution[] {
  return results.flatMap(({ event, execution }) =>
    execution && event === type ? [{ ...execution, inAgent: true }] : [],
  );
}
