import { create } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import type { Hook } from "@weir/hooks";
import { type AgentEvent, type HookFailure, HookFailureSchema } from "@weir/proto/weir/v1/agent";
import type { WaitingEvent } from "@weir/proto/weir/v1/agent_record";
import type { HookExecution, HookRecord } from "@weir/proto/weir/v1/hook_history";
import { type LifecycleEvent, LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import { pause } from "@weir/tasks";
import { executionOf, fatalHook, finishRecord, newRecord } from "../delivery/next-step.ts";
import { type HookJob, runDueHooks } from "../delivery/run-due-hooks.ts";
import type { ExecutorContext } from "../executor-context.ts";
import type { StopSignals } from "../graceful-stop.ts";
import type { LiveAgent } from "./live-agent.ts";
import { summaryOf } from "./record-transitions.ts";

/** Hooks of one event that share a history record. */
export interface AgentDelivery {
  event: LifecycleEvent;
  entry: WaitingEvent;
  hooks: readonly Hook[];
  /** Executions that have ended elsewhere, or will never begin. */
  settled?: HookExecution[];
  /** Set if the hooks are not to run. It is recorded for a retry that was waiting. */
  skipReason?: string;
  onStored?(record: HookRecord): void;
}

/** `id` tells its history record from the agent's others. */
export function lifecycleEventOf(
  agent: LiveAgent,
  id: string,
  { type, time, variables, traceparent }: Partial<AgentEvent> = {},
): LifecycleEvent {
  const value = { id: agent.id, name: summaryOf(agent.record).name };
  const owner = { case: "agent" as const, value };
  return create(LifecycleEventSchema, { id, type, time, variables, traceparent, run: agent.id, owner });
}

/**
 * Reads the event of a queue entry. Undefined, and reported, if it cannot be read. But if another replica has
 * written the agent's record, it may have handled and erased the event: then this throws, so that the shard's work
 * here stops.
 */
export async function readAgentEvent(
  { reportUnreadable }: ExecutorContext,
  agent: LiveAgent,
  entry: WaitingEvent,
): Promise<AgentEvent | undefined> {
  const event = await agent.store.readEvent(agent.id, entry);
  if (event) return { ...event, time: event.time ?? entry.receiveTime };
  if (await agent.isStale()) throw new Error(`another executor has taken agent ${agent.id} over`);
  reportUnreadable("agent_event", { agent: agent.id, event: entry.name });
  return undefined;
}

/** Runs the hooks to their end, and returns their record. Undefined if it was stopped first. */
export async function deliverAgentEvent(
  executor: ExecutorContext,
  agent: LiveAgent,
  { event, entry, hooks, settled = [], skipReason, onStored }: AgentDelivery,
  stopSignals: StopSignals,
): Promise<HookRecord | undefined> {
  const { broker, history } = executor;
  const fresh = { ...newRecord(event, 0), executions: settled };
  if (hooks.length + settled.length === 0) return fresh;
  while (!stopSignals.draining.aborted) {
    const earlier = await history.get(event);
    if (earlier?.value.handled) return earlier.value;
    if (earlier) onStored?.(earlier.value);
    const job: HookJob = {
      event,
      since: entry.receiveTime ? timestampDate(entry.receiveTime) : new Date(0),
      hooks,
      setup: agent.setup,
      keepResponse: (hook, response) => agent.keepResponses({ [hook]: response }),
    };
    const before =
      earlier && skipReason ? finishRecord(earlier.value, skipReason) : (earlier?.value ?? fresh);
    const { record, waitMs } = await runDueHooks(executor, job, before, stopSignals);
    // No hook's condition held, so there is nothing to record.
    if (record.handled && record.executions.length === 0) return record;
    if (record !== before && broker.up) {
      if ((await history.save(event, record, earlier?.revision ?? 0)) === "conflict") continue;
      onStored?.(record);
      if (record.handled) return record;
    }
    await pause(waitMs, stopSignals.draining);
  }
  return undefined;
}

/** What puts the agent in the error phase, if anything in `record` does. */
export function fatalFailureIn(record: HookRecord, hooks: readonly Hook[]): HookFailure | undefined {
  const hook = fatalHook(record, hooks);
  const cause = hook && executionOf(record, hook)?.tries.at(-1)?.cause;
  return hook && create(HookFailureSchema, { hook: hook.name, event: record.event?.type, cause });
}
