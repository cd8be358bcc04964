import { create } from "@bufbuild/protobuf";
import { timestampFromMs, timestampMs } from "@bufbuild/protobuf/wkt";
import type { Hook } from "@weir/hooks";
import { LONGEST_RETRY_DELAY_MS, type Outcome, retryDelay } from "@weir/hooks/engine";
import {
  type HookExecution,
  HookExecutionSchema,
  type HookRecord,
  HookRecordSchema,
  HookState,
  HookTrySchema,
} from "@weir/proto/weir/v1/hook_history";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";

/** The hooks of these events clean up, so the rest still run after one with `on_error: fail` has failed. */
const CLEAN_UP_EVENTS: ReadonlySet<string> = new Set(["pre-stop", "session-end", "error"]);

export type NextStep = { kind: "try"; hook: Hook } | { kind: "wait"; ms: number } | { kind: "finish" };

/** One try that has ended. Times are in Unix milliseconds. */
export interface EndedTry {
  hook: Hook;
  id: string;
  outcome: Outcome;
  startedAt: number;
  endedAt: number;
}

export function newRecord(event: LifecycleEvent, sequence: number): HookRecord {
  return create(HookRecordSchema, { event: { ...event, variables: {} }, eventSequence: BigInt(sequence) });
}

/**
 * What comes next for an event: the first of its `hooks` that has not ended, once that is due.
 * Hooks are matched by name, since the definition may have been applied again between tries.
 */
export function nextStep(record: HookRecord, hooks: readonly Hook[], now: number): NextStep {
  for (const hook of hooks) {
    const execution = executionOf(record, hook);
    if (execution && execution.state !== HookState.RETRYING) continue;
    const ms = execution?.retryTime ? timestampMs(execution.retryTime) - now : 0;
    // No retry is planned this far ahead, so a longer wait was stored by a replica with a wrong clock. Try now.
    return ms > 0 && ms <= 2 * LONGEST_RETRY_DELAY_MS ? { kind: "wait", ms } : { kind: "try", hook };
  }
  return { kind: "finish" };
}

/** The hook's execution with one more try. */
export function afterTry(
  record: HookRecord,
  { hook, id, outcome, startedAt, endedAt }: EndedTry,
): HookExecution {
  const latest = create(HookTrySchema, {
    startTime: timestampFromMs(startedAt),
    durationMs: Math.max(endedAt - startedAt, 0),
    httpStatus: outcome.status,
    cause: outcome.kind === "success" ? "" : outcome.cause,
  });
  const tries = [...(executionOf(record, hook)?.tries ?? []), latest];
  const delay = retryDelay(hook.onError, tries.length, outcome);
  const next =
    delay === undefined
      ? { state: outcome.kind === "success" ? HookState.SUCCEEDED : HookState.FAILED }
      : { state: HookState.RETRYING, retryTime: timestampFromMs(endedAt + delay) };
  return create(HookExecutionSchema, { hook: hook.name, id, tries, ...next });
}

export function withExecution(record: HookRecord, execution: HookExecution): HookRecord {
  const at = record.executions.findIndex(({ hook }) => hook === execution.hook);
  const executions = at < 0 ? [...record.executions, execution] : record.executions.with(at, execution);
  return { ...record, executions };
}

/** Closes a record whose next step is to finish. A retry still in it is given up. */
export function finishRecord(record: HookRecord, skipReason: string = "the hook was removed"): HookRecord {
  const executions = record.executions.map((each) =>
    each.state === HookState.RETRYING
      ? { ...each, state: HookState.SKIPPED, retryTime: undefined, skipReason }
      : each,
  );
  return { ...record, executions, handled: true };
}

export function skippedExecution(hook: Hook, skipReason: string): HookExecution {
  const inAgent = hook.runIn === "agent";
  return create(HookExecutionSchema, { hook: hook.name, state: HookState.SKIPPED, skipReason, inAgent });
}

/**
 * `hooks` without those whose condition is false. A condition is not judged again once the record has reached its
 * hook: a hook that has begun stays in, and one that was passed over stays out.
 */
export function applicableHooks(
  record: HookRecord,
  hooks: readonly Hook[],
  holds: (hook: Hook) => boolean,
): Hook[] {
  const begun = hooks.findLastIndex((hook) => executionOf(record, hook));
  return hooks.filter(
    (hook, at) => !hook.condition || executionOf(record, hook) || (at > begun && holds(hook)),
  );
}

/** The first of `hooks` that has failed under `on_error: fail`. */
export function fatalHook(record: HookRecord, hooks: readonly Hook[]): Hook | undefined {
  return hooks.find(
    (hook) => hook.onError === "fail" && executionOf(record, hook)?.state === HookState.FAILED,
  );
}

/**
 * After a hook with `on_error: fail` has failed, marks those that have not begun as skipped, except on a clean-up
 * event.
 */
export function afterFailure(record: HookRecord, hooks: readonly Hook[]): HookRecord {
  const fatal = fatalHook(record, hooks);
  if (!fatal || CLEAN_UP_EVENTS.has(record.event?.type ?? "")) return record;
  const rest = hooks.filter((hook) => !executionOf(record, hook));
  const skips = rest.map((hook) => skippedExecution(hook, `${fatal.name} failed before it`));
  return { ...record, executions: [...record.executions, ...skips] };
}

export function executionOf(record: HookRecord, { name }: Pick<Hook, "name">): HookExecution | undefined {
  return record.executions.find(({ hook }) => hook === name);
}
