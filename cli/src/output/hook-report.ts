import type { AgentSummary, ConfiguredHook, HookExecution, HookOwner } from "@weir/sdk";
import { table } from "./table.ts";

export function agentsTable(agents: readonly AgentSummary[]): string {
  return table([
    ["AGENT", "ID", "PHASE", "ACTIVITY", "LEASE", "HOOKS", "STARTED"],
    ...agents.map(({ name, id, phase, activity = "-", lease, hooks, startTime }) => [
      name,
      id,
      phase,
      activity,
      lease,
      String(hooks.length),
      startTime.toISOString(),
    ]),
  ]);
}

export function hooksTable(hooks: readonly ConfiguredHook[]): string {
  return table([
    ["HOOK", "ON", "ACTION", "RUNS IN", "BLOCKING", "ON ERROR", "TIMEOUT", "DEBOUNCE"],
    ...hooks.map(({ name, on, action, runIn, blocking, onError, timeoutMs, debounceMs }) => [
      name,
      on.join(","),
      action,
      runIn,
      blocking ? "yes" : "no",
      onError,
      durationOf(timeoutMs),
      debounceMs ? durationOf(debounceMs) : "-",
    ]),
  ]);
}

export function executionsTable(executions: readonly HookExecution[]): string {
  return table([
    ["TIME", "OWNER", "EVENT", "HOOK", "STATUS", "ATTEMPTS", "DURATION", "REDRIVE", "CAUSE"],
    ...executions.map(
      ({ eventTime, owner, event, hook, status, attempts, durationMs, redrivable, ref, cause = "" }) => [
        eventTime.toISOString(),
        titleOf(owner),
        event,
        hook,
        status,
        String(attempts.length),
        attempts.length > 0 ? durationOf(durationMs) : "-",
        redrivable ? ref : "-",
        cause,
      ],
    ),
  ]);
}

function titleOf(owner: HookOwner): string {
  return owner.kind === "agent" ? `agent ${owner.name}` : `${owner.kind} ${owner.name}/${owner.run}`;
}

function durationOf(ms: number): string {
  return ms < 1_000 ? `${ms}ms` : `${Math.round(ms / 100) / 10}s`;
}
