import { timestampMs } from "@bufbuild/protobuf/wkt";
import { ownerOf } from "@weir/broker";
import type { Hook } from "@weir/hooks";
import { type Attempt, HookEngine, type HookInvocation, type TryResult } from "@weir/hooks/engine";
import { type HookExecution, type HookRecord, HookState } from "@weir/proto/weir/v1/hook_history";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import { traceIdOf } from "@weir/telemetry/spans";
import type { ExecutorContext } from "../executor-context.ts";
import { invocationOf } from "./hook-invocation.ts";
import { sourceOfHookSignal } from "./hook-signal-source.ts";
import type { HookValues } from "./hook-values.ts";
import { afterTry, executionOf } from "./next-step.ts";
import { publishHookSignal } from "./publish-hook-signal.ts";

export interface DueHook {
  event: LifecycleEvent;
  /** No try for this event was made before then. */
  since: Date;
  hook: Hook;
  values: HookValues;
  record: HookRecord;
}

/**
 * Performs a hook's action once, logs and counts the try, and returns the execution with that try added. Undefined
 * if `signal` cut it off, which counts as no try.
 */
export async function tryHook(
  executor: ExecutorContext,
  due: DueHook,
  signal: AbortSignal,
): Promise<{ execution: HookExecution; response?: string; responseFlaw?: string } | undefined> {
  const { log, metrics } = executor;
  const { event, hook, values, record } = due;
  const about = {
    owner: ownerOf(event),
    run: event.run,
    event: event.type,
    hook: hook.name,
    trace_id: traceIdOf(event.traceparent),
  };
  const invocation = invocationOf(event, hook.name, values);
  const startedAt = Date.now();
  const tried = await perform(
    executor,
    due,
    invocation,
    attemptOf(executionOf(record, hook), startedAt),
    signal,
  );
  if (!tried) return undefined;
  const { outcome, unresolved, warnings, response, responseFlaw } = tried;
  if (unresolved.length > 0)
    log.warn({ ...about, variables: unresolved }, "left a hook's unknown variables empty");
  for (const cause of warnings)
    log.warn({ ...about, cause }, "a hook reads a response that is not all there");

  const execution = afterTry(record, { hook, id: invocation.id, outcome, startedAt, endedAt: Date.now() });
  metrics.tries.inc({ outcome: outcome.kind });
  metrics.trySeconds.observe((Date.now() - startedAt) / 1_000);
  const result = { ...about, tries: execution.tries.length, status: outcome.status };
  if (outcome.kind === "success") log.debug(result, "a hook succeeded");
  else if (execution.state === HookState.RETRYING)
    log.warn({ ...result, cause: outcome.cause }, "a hook will be retried");
  else log.error({ ...result, cause: outcome.cause }, "a hook failed");
  return { execution, response, responseFlaw };
}

/**
 * A retry continues the span that began with the first try. A redrive starts a new one, because the span of the
 * failed execution has ended.
 */
function attemptOf(earlier: HookExecution | undefined, now: number): Attempt {
  const first = earlier?.state === HookState.RETRYING ? earlier.tries[0]?.startTime : undefined;
  return { number: (earlier?.tries.length ?? 0) + 1, firstStartedAt: first ? timestampMs(first) : now };
}

async function perform(
  { broker, engine, host }: ExecutorContext,
  { event, hook, since }: DueHook,
  invocation: HookInvocation,
  attempt: Attempt,
  signal: AbortSignal,
): Promise<TryResult | undefined> {
  if (hook.action.type !== "signal") return engine.try(hook, invocation, signal, attempt);
  // Publishing needs this event's `since` to recognise a repeat, and the shared engine's host cannot know that. So
  // a signal action gets an engine of its own.
  const source = sourceOfHookSignal(event, hook.action.run);
  const publisher = new HookEngine({
    ...host,
    publishSignal: (outgoing) => publishHookSignal(broker, outgoing, since, source),
  });
  return publisher.try(hook, invocation, signal, attempt).finally(() => publisher.close());
}
