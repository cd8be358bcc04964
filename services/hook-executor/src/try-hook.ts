import { ownerOf } from "@weir/broker";
import type { Hook } from "@weir/hooks";
import { type Outcome, renderRequest } from "@weir/hooks/engine";
import { type HookExecution, type HookRecord, HookState } from "@weir/proto/weir/v1/hook_history";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import { occasionOf } from "./event.ts";
import type { Executor } from "./executor.ts";
import { afterTry } from "./plan.ts";

export interface DueHook {
  event: LifecycleEvent;
  hook: Hook;
  env: ReadonlyMap<string, string>;
  record: HookRecord;
}

/** Performs a hook's action once and reports it. Undefined if `signal` cut it off, which counts as no try. */
export async function tryHook(
  { log, sender, counters }: Executor,
  { event, hook, env, record }: DueHook,
  signal: AbortSignal,
): Promise<HookExecution | undefined> {
  const about = { owner: ownerOf(event), run: event.run, event: event.type, hook: hook.name };
  const occasion = occasionOf(event, hook.name, env);
  const rendering = renderRequest(hook.action, occasion);
  if (rendering.unresolved.length > 0) {
    log.warn({ ...about, variables: rendering.unresolved }, "left a hook's unknown variables empty");
  }

  const startedAt = Date.now();
  const outcome: Outcome | undefined =
    "refusal" in rendering
      ? { kind: "permanent", cause: rendering.refusal }
      : await sender.send(rendering.request, hook.timeoutMs, signal);
  if (!outcome) return undefined;

  const execution = afterTry(record, { hook, id: occasion.id, outcome, startedAt, endedAt: Date.now() });
  counters.tries.inc({ outcome: outcome.kind });
  const result = { ...about, tries: execution.tries.length, status: outcome.status };
  if (outcome.kind === "success") log.debug(result, "a hook succeeded");
  else if (execution.state === HookState.RETRYING)
    log.warn({ ...result, cause: outcome.cause }, "a hook will be retried");
  else log.error({ ...result, cause: outcome.cause }, "a hook failed");
  return execution;
}
