import { ownerOf } from "@weir/broker";
import type { HookRecord } from "@weir/proto/weir/v1/hook_history";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import { pause } from "@weir/tasks";
import type { Declared } from "./applied-hooks.ts";
import { parseEvent } from "./event.ts";
import type { StoredEvent } from "./event-log.ts";
import type { Executor, Stopping } from "./executor.ts";
import { finished, newRecord, nextStep, withExecution } from "./plan.ts";
import { tryHook } from "./try-hook.ts";

/**
 * Runs an event's hooks to their end, unless the shard stops first. Each round starts from stored state,
 * so a retry is the same whether this replica waited for it or took it over.
 *
 * Nothing is written before a call: the event in its stream already promises it. So an event whose hooks
 * need no retry costs one write, however many they are.
 */
export async function handleEvent(
  executor: Executor,
  stored: StoredEvent,
  stopping: Stopping,
): Promise<void> {
  const { broker, log, applied, history, counters } = executor;
  const skip = (reason: string): void => counters.skippedEvents.inc({ reason });
  const event = parseEvent(stored.data);
  if (!event) {
    log.error({ sequence: stored.sequence }, "skipped a malformed lifecycle event");
    return skip("malformed");
  }

  while (!stopping.draining.aborted) {
    const [declared, earlier] = await Promise.all([applied.of(event), history.get(event)]);
    if (earlier?.value.handled) return skip("duplicate");
    if (declared === "invalid") {
      log.error({ owner: ownerOf(event) }, "skipped an event: its definition is invalid. Apply it again");
      return skip("invalid_definition");
    }
    const hooks = declared.hooks.filter(({ on }) => on.includes(event.type));
    if (hooks.length === 0 && !earlier) return skip("no_hooks");

    const before = earlier?.value ?? newRecord(event, stored.sequence);
    const record = await runDueHooks(executor, event, { ...declared, hooks }, before, stopping);
    if (record !== before && broker.up) {
      if ((await history.save(event, record, earlier?.revision ?? 0)) === "conflict") continue;
      if (record.handled) return;
    }
    const next = nextStep(record, hooks, Date.now());
    if (next.kind === "wait") await pause(next.ms, stopping.draining);
  }
}

/** Tries hooks in order until all have ended, one has to wait, or the shard stops. */
async function runDueHooks(
  executor: Executor,
  event: LifecycleEvent,
  { hooks, env }: Declared,
  before: HookRecord,
  { draining, cutOff }: Stopping,
): Promise<HookRecord> {
  let record = before;
  for (;;) {
    const step = nextStep(record, hooks, Date.now());
    if (step.kind === "finish") return finished(record);
    if (step.kind === "wait" || draining.aborted) return record;
    const execution = await tryHook(executor, { event, hook: step.hook, env, record }, cutOff);
    if (!execution) return record;
    record = withExecution(record, execution);
  }
}
