import { type Hook, isDebounced } from "@weir/hooks";
import type { AgentEvent } from "@weir/proto/weir/v1/agent";
import type { AgentRecord, WaitingEvent } from "@weir/proto/weir/v1/agent_record";
import { type HookExecution, type HookRecord, HookState } from "@weir/proto/weir/v1/hook_history";
import { TaskGroup } from "@weir/tasks";
import { invocationOf } from "../delivery/hook-invocation.ts";
import { executionOf, skippedExecution } from "../delivery/next-step.ts";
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

/**
 * Runs an agent's hooks, event after event, until it is told to drain. Hooks that the agent can wait for no longer
 * run beside those. Their event stays queued, and when its turn comes the history shows what is left to do.
 */
export function handleAgentEvents(
  executor: ExecutorContext,
  agent: LiveAgent,
  { draining, cutOff }: StopSignals,
): Promise<void> {
  const group = new TaskGroup(draining);
  const stopSignals = { draining: group.signal, cutOff };
  const debouncer = new HookDebouncer(executor, agent, stopSignals, (task) => group.spawn(task));
  const underWay = new Set<string>();
  const handle = async (entry: WaitingEvent, overtaking?: readonly string[]): Promise<void> => {
    underWay.add(entry.name);
    await handleAgentEvent(executor, agent, { entry, overtaking }, debouncer, stopSignals);
    underWay.delete(entry.name);
    agent.changed.notify();
  };
  const nextInTurn = (): WaitingEvent | undefined => {
    const [head] = agent.record.queue;
    return head && !underWay.has(head.name) ? head : undefined;
  };
  const nextToOvertake = (): WaitingEvent | undefined =>
    agent.overtaking.size > 0
      ? agent.record.queue.find(({ name }, at) => at > 0 && agent.overtaking.has(name) && !underWay.has(name))
      : undefined;
  group.spawn(async (signal) => {
    if (!(await agent.changed.until(() => agent.isReadable, signal))) return;
    do {
      debouncer.startSenders();
      const entry = nextInTurn();
      if (entry) await handle(entry);
      else await agent.changed.until(() => nextInTurn() !== undefined, signal);
    } while (!signal.aborted);
  });
  group.spawn(async (signal) => {
    while (await agent.changed.until(() => nextToOvertake() !== undefined, signal)) {
      const entry = nextToOvertake();
      if (!entry) continue;
      const hooks = agent.overtaking.get(entry.name);
      agent.overtaking.delete(entry.name);
      group.spawn(() => handle(entry, hooks));
    }
  });
  return group.join();
}

/** With `overtaking`, the event is not at the head of the queue, and is taken only as far as those hooks. */
async function handleAgentEvent(
  executor: ExecutorContext,
  agent: LiveAgent,
  { entry, overtaking }: { entry: WaitingEvent; overtaking?: readonly string[] },
  debouncer: HookDebouncer,
  stopSignals: StopSignals,
): Promise<void> {
  const reported = await readAgentEvent(executor, agent, entry);
  if (!reported) return dequeue(agent, entry, (record) => record);
  const { type, fromHook, untilHook } = reported;
  const attached = agent.setup.hooks.filter(({ on }) => on.includes(type));
  // An agent may send an empty first part of a stop event before it runs its own scripts or hooks. That part asks
  // for the debounced calls to be sent first, so it counts even if the event has no hooks.
  const hasHooks = attached.length > 0 || untilHook !== undefined;
  const stops = hasHooks && (type === "pre-stop" || type === "session-end");
  if (overtaking) await prepareToOvertake(agent, entry, stops);
  if (stops) await debouncer.flush();
  await takeResults(executor, agent, entry, reported, stopSignals);

  const event = lifecycleEventOf(agent, entry.name, reported);
  const holds = (hook: Hook): boolean =>
    executor.engine.applies(hook, invocationOf(event, hook.name, agent.setup));
  const isOutdated = (): boolean =>
    type === "activity-change" && Number(entry.name) < agent.record.overtakingStop;
  const skipReason = entry.skipReason || (isOutdated() ? TOO_LATE : "");
  const { now, later, skips } = partitionHooks(
    attached.slice(fromHook, untilHook),
    type,
    { ...entry, skipReason },
    agent.record.quiet,
    holds,
  );
  const settled = [...resultsFor(reported, type), ...skips];

  let stored: HookRecord | undefined;
  const haveEnded = (names: readonly string[]): boolean =>
    now.slice(0, now.findLastIndex(({ name }) => names.includes(name)) + 1).every((hook) => {
      const execution = stored && executionOf(stored, hook);
      return execution ? execution.state !== HookState.RETRYING : !holds(hook);
    });
  const draining = new TaskGroup(stopSignals.draining);
  const cutOff = new TaskGroup(stopSignals.cutOff);
  const onStored = (record?: HookRecord): void => {
    stored = record;
    if (overtaking && haveEnded(overtaking)) draining.stop();
    agent.progress.set(entry.name, haveEnded);
    agent.changed.notify();
  };
  const interrupt = (): void => {
    draining.stop();
    cutOff.stop();
  };
  onStored();
  if (type === "activity-change" && !skipReason)
    cutOff.spawn(async (signal) => (await agent.changed.until(isOutdated, signal)) && interrupt());
  const history = await deliverAgentEvent(
    executor,
    agent,
    { event, entry, hooks: now, settled, skipReason, onStored },
    { draining: draining.signal, cutOff: cutOff.signal },
  ).finally(interrupt);
  if (history) onStored(history);
  // If the hooks or the flush were interrupted, the event stays queued, for this owner of the shard or the next.
  if (overtaking || !history || (stops && agent.record.debounced.length > 0)) return;

  await dequeue(agent, entry, (before) => ({
    ...later.reduce((record, hook) => withLatestEvent(record, hook, entry, Date.now()), before),
    quiet: stops || (before.quiet && type !== "post-start"),
    failure: before.failure ?? (entry.raised && stops ? undefined : fatalFailureIn(history, now)),
  }));
}

async function dequeue(
  agent: LiveAgent,
  { name }: WaitingEvent,
  update: (record: AgentRecord) => AgentRecord,
): Promise<void> {
  await agent.change((before) => ({
    record: { ...update(before), queue: before.queue.filter((entry) => entry.name !== name) },
  }));
  agent.progress.delete(name);
  agent.overtaking.delete(name);
}

/** Takes the responses that wait ahead of `entry`. A stop event also gives up the changes of activity there. */
async function prepareToOvertake(agent: LiveAgent, entry: WaitingEvent, stops: boolean): Promise<void> {
  if (stops) await agent.change((record) => ({ record: { ...record, overtakingStop: Number(entry.name) } }));
  const { hooks } = agent.setup;
  if (!hooks.some(({ name, runIn }) => runIn === "agent" && isResponseUsed(name, hooks))) return;
  for (const earlier of agent.record.queue) {
    if (earlier.name === entry.name) return;
    const reported = await agent.store.readEvent(agent.id, earlier);
    if (reported) await keepResponses(agent, reported);
  }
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
  await keepResponses(agent, reported);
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

async function keepResponses(agent: LiveAgent, { results }: AgentEvent): Promise<void> {
  const responses = results.flatMap(({ execution, response }): [string, string][] =>
    execution && response !== undefined && isResponseUsed(execution.hook, agent.setup.hooks)
      ? [[execution.hook, response]]
      : [],
  );
  if (responses.length > 0) await agent.keepResponses(Object.fromEntries(responses));
}

function resultsFor({ results }: AgentEvent, type: string): HookExecution[] {
  return results.flatMap(({ event, execution }) =>
    execution && event === type ? [{ ...execution, inAgent: true }] : [],
  );
}
