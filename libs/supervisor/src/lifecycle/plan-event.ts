import type { AgentHook } from "@weir/hooks";
import type { Part } from "./executor.ts";
import type { EventName } from "./state.ts";

export type EventStep =
  | { type: "run"; hook: AgentHook }
  | { type: "scripts" }
  | { type: "report"; part: Part; hooks: string[] }
  | { type: "await"; hooks: string[] }
  /** The blocking hooks have ended, so the caller that raised the event may go on. */
  | { type: "release" };

/**
 * Plans one event's hooks as steps for the agent. Consecutive hooks that run in the executor are reported to it as
 * one part, when the hooks before them have ended. The agent waits for them only if a later hook runs in the agent,
 * or if one is blocking.
 */
export function planEvent(all: readonly AgentHook[], event: EventName, hasScripts: boolean): EventStep[] {
  const hooks = all.filter((hook) => hook.on.includes(event));
  const lastBlocking = hooks.findLast((hook) => hook.blocking);
  const stopsHere =
    (event === "pre-stop" || event === "session-end") && (hasScripts || hooks[0]?.runIn === "agent");
  const steps: EventStep[] = [...(stopsHere ? flush(all) : []), { type: "scripts" }];
  if (!lastBlocking) steps.push({ type: "release" });
  const underWay: string[] = [];
  const catchUp = (): void => {
    if (underWay.length > 0) steps.push({ type: "await", hooks: underWay.splice(0) });
  };
  for (const [at, hook] of hooks.entries()) {
    if (isRemote(hook)) {
      if (hooks[at - 1]?.runIn !== "executor") steps.push(reportFrom(hooks, at));
      underWay.push(hook.name);
    } else {
      catchUp();
      steps.push({ type: "run", hook });
    }
    if (hook === lastBlocking) {
      catchUp();
      steps.push({ type: "release" });
    }
  }
  return steps;
}

function isRemote(hook: AgentHook): boolean {
  return hook.runIn === "executor";
}

function reportFrom(hooks: readonly AgentHook[], from: number): EventStep {
  const next = hooks.findIndex((hook, at) => at > from && !isRemote(hook));
  const until = next !== -1 && next < hooks.findLastIndex(isRemote) ? next : undefined;
  const names = hooks
    .slice(from, until)
    .filter(isRemote)
    .map(({ name }) => name);
  return { type: "report", part: { from, until }, hooks: names };
}

/**
 * Reports an empty part of a stop event, which makes the executor send its debounced calls, and waits for them.
 * Otherwise a stop script or hook in the agent could run before an older state update.
 */
function flush(all: readonly AgentHook[]): EventStep[] {
  const hooks = all.filter((hook) => isRemote(hook) && hook.debounceMs).map(({ name }) => name);
  if (hooks.length === 0) return [];
  return [
    { type: "report", part: { from: 0, until: 0 }, hooks: [] },
    { type: "await", hooks },
  ];
}
