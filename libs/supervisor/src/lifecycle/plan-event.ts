import type { AgentHook } from "@weir/hooks";
import type { Part } from "./executor.ts";
import type { AgentEvent, EventName } from "./state.ts";

export type EventStep =
  | { type: "run"; hook: AgentHook }
  | { type: "scripts" }
  | { type: "report"; part: Part; hooks: AgentHook[] }
  | { type: "await"; hooks: AgentHook[]; blocking: boolean }
  /** The blocking hooks have ended, so the caller that raised the event may go on. */
  | { type: "release" };

/**
 * `hooks` as they apply to `event`. While an agent starts, a hook with `on_error: fail` blocks, since its failure
 * could not otherwise abort the transition.
 */
export function withGates(
  hooks: readonly AgentHook[],
  { name, variables }: AgentEvent,
): readonly AgentHook[] {
  if (name !== "post-start" && variables.PHASE !== "starting") return hooks;
  return hooks.map((hook) => (hook.onError === "fail" ? { ...hook, blocking: true } : hook));
}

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
  const underWay: AgentHook[] = [];
  const catchUp = (): void => {
    const waiting = underWay.splice(0);
    for (const blocking of [true, false]) {
      const alike = waiting.filter((hook) => hook.blocking === blocking);
      if (alike.length > 0) steps.push({ type: "await", hooks: alike, blocking });
    }
  };
  for (const [at, hook] of hooks.entries()) {
    if (isRemote(hook)) {
      if (!continuesPart(hook, hooks[at - 1])) {
        catchUp();
        steps.push(reportFrom(hooks, at));
      }
      underWay.push(hook);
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

/** A blocking hook behind a non-blocking one begins a part of its own, so that it can overtake. */
function continuesPart(hook: AgentHook, previous: AgentHook | undefined): boolean {
  return (
    previous !== undefined && isRemote(previous) && isRemote(hook) && (previous.blocking || !hook.blocking)
  );
}

function reportFrom(hooks: readonly AgentHook[], from: number): EventStep {
  const next = hooks.findIndex((hook, at) => at > from && !continuesPart(hook, hooks[at - 1]));
  const until = next !== -1 && next <= hooks.findLastIndex(isRemote) ? next : undefined;
  return { type: "report", part: { from, until }, hooks: hooks.slice(from, until).filter(isRemote) };
}

/**
 * Reports an empty part of a stop event, which makes the executor send its debounced calls, and waits for them.
 * Otherwise a stop script or hook in the agent could run before an older state update.
 */
function flush(all: readonly AgentHook[]): EventStep[] {
  const hooks = all.filter((hook) => isRemote(hook) && hook.debounceMs);
  if (hooks.length === 0) return [];
  return [
    { type: "report", part: { from: 0, until: 0 }, hooks: [] },
    { type: "await", hooks, blocking: false },
  ];
}
