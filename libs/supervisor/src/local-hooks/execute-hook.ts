import type { AgentHook } from "@weir/hooks";
import { type HookEngine, type HookInvocation, recordHookSpan, retryDelay } from "@weir/hooks/engine";
import { pause } from "@weir/tasks";
import type { AgentLog } from "../agent-log.ts";
import type { Execution, HookTry } from "../lifecycle/executor.ts";

type ExecutionResult = Pick<Execution, "state" | "tries" | "response">;

/** Tries a hook as often as its `on_error` says. It is `skipped` if `signal` aborts first. */
export async function executeHook(
  engine: HookEngine,
  hook: AgentHook,
  invocation: HookInvocation,
  log: AgentLog,
  signal: AbortSignal,
): Promise<ExecutionResult> {
  const tries: HookTry[] = [];
  const firstStartedAt = Date.now();
  while (!signal.aborted) {
    const startedAt = Date.now();
    const result = await engine.try(hook, invocation, signal, { number: tries.length + 1, firstStartedAt });
    if (!result) break;
    const { outcome, unresolved, warnings, response, responseFlaw } = result;
    if (tries.length === 0 && unresolved.length > 0)
      log.warn(`Hook ${hook.name} reads variables that have no value: ${unresolved.join(", ")}`);
    if (tries.length === 0) for (const warning of warnings) log.warn(`Hook ${hook.name}: ${warning}`);
    if (responseFlaw !== undefined) log.info(`Hook ${hook.name} succeeded, but ${responseFlaw}`);
    const cause = outcome.kind === "success" ? undefined : outcome.cause;
    tries.push({ startedAt, durationMs: Date.now() - startedAt, status: outcome.status, cause });
    if (outcome.kind === "success") return { state: "succeeded", tries, response };
    const delay = retryDelay(hook.onError, tries.length, outcome);
    if (delay === undefined) return { state: "failed", tries };
    log.info(`Hook ${hook.name} is tried again in ${delay} ms: ${cause}`);
    await pause(delay, signal);
  }
  const attempt = { number: Math.max(tries.length, 1), firstStartedAt };
  recordHookSpan(hook, invocation, attempt, { kind: "permanent", cause: "the agent ended first" });
  return { state: "skipped", tries };
}
