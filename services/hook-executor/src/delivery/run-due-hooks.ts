import { ownerOf } from "@weir/broker";
import type { Hook } from "@weir/hooks";
import { type HookRecord, HookState } from "@weir/proto/weir/v1/hook_history";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import type { ExecutorContext } from "../executor-context.ts";
import type { StopSignals } from "../graceful-stop.ts";
import { withRedriveInputs } from "../history/redrive-inputs.ts";
import { invocationOf } from "./hook-invocation.ts";
import type { HookSetup, TextMap } from "./hook-values.ts";
import { afterFailure, applicableHooks, finishRecord, nextStep, withExecution } from "./next-step.ts";
import { isResponseUsed } from "./run-responses.ts";
import { tryHook } from "./try-hook.ts";

/** Hooks to run for one event, whoever owns it. */
export interface HookJob {
  event: LifecycleEvent;
  /** No try for this event was made before then. */
  since: Date;
  hooks: readonly Hook[];
  setup: HookSetup;
  /** Stores a response that a later hook reads, and returns all that there now are. */
  keepResponse(hook: string, response: string): Promise<TextMap>;
}

/** The record to store, and how long to wait before the next round. */
export interface RoundResult {
  record: HookRecord;
  waitMs: number;
}

/**
 * Tries an event's hooks in order, and returns the record for the caller to save. It returns when all have ended,
 * when one has to wait for its retry, or when the shard stops. It also returns after a hook that an agent may be
 * waiting for, so that the result is saved and reaches the agent before the next hook begins.
 *
 * Nothing is written before a call, because the event is stored already and is handled again after a crash. So a
 * Story's or stream's event whose hooks need no retry costs one write to the history, however many they are.
 */
export async function runDueHooks(
  executor: ExecutorContext,
  job: HookJob,
  before: HookRecord,
  { draining, cutOff }: StopSignals,
): Promise<RoundResult> {
  const { event, since } = job;
  let values = job.setup;
  let record = before;
  let awaited = false;
  const holds = (hook: Hook): boolean =>
    executor.engine.applies(hook, invocationOf(event, hook.name, values));
  for (;;) {
    const hooks = applicableHooks(record, job.hooks, holds);
    const step = nextStep(record, hooks, Date.now());
    if (step.kind === "finish") return { record: finishRecord(record), waitMs: 0 };
    if (step.kind === "wait") return { record, waitMs: step.ms };
    const { hook } = step;
    const tried =
      !awaited &&
      !draining.aborted &&
      (await tryHook(executor, { event, since, hook, values, record }, cutOff));
    if (!tried) return { record, waitMs: 0 };

    record = afterFailure(withExecution(record, tried.execution), hooks);
    if (tried.execution.state === HookState.FAILED)
      record = withRedriveInputs(executor.secrets, record, event, hook, values);
    if (tried.response !== undefined && isResponseUsed(hook.name, values.hooks)) {
      if (tried.responseFlaw !== undefined) {
        const about = { owner: ownerOf(event), run: event.run, hook: hook.name, cause: tried.responseFlaw };
        executor.log.warn(about, "could not keep all of a hook's response");
      }
      values = { ...values, responses: await job.keepResponse(hook.name, tried.response) };
    }
    awaited = event.owner.case === "agent" && (hook.blocking || hook.onError === "fail");
  }
}
