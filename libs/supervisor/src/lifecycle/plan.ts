import type { AgentHook } from "@weir/hooks";
import type { EventName } from "./state.ts";

export type Step =
  | { type: "run"; hook: AgentHook }
  | { type: "report" }
  | { type: "await"; hooks: string[] }
  /** The transition that raised the event may go on. */
  | { type: "release" };

/**
 * One event's hooks as steps in the agent. The executor runs all of its own once it is told, so it is
 * told at the place of the first, and waited for only where a later hook or the transition needs it.
 */
export function planEvent(all: readonly AgentHook[], event: EventName): Step[] {
  const hooks = all.filter((hook) => hook.on.includes(event));
  const lastBlocking = hooks.findLast((hook) => hook.blocking);
  const firstRemote = hooks.find((hook) => hook.runIn === "executor");
  const steps: Step[] = lastBlocking ? [] : [{ type: "release" }];
  // The executor sends its pending debounced calls at a stop event, and a stop hook here must not overtake them.
  const flushes = !firstRemote && (event === "pre-stop" || event === "session-end");
  const underWay = all
    .filter((hook) => flushes && hook.runIn === "executor" && hook.debounceMs)
    .map((hook) => hook.name);
  const catchUp = (): void => {
    if (underWay.length > 0) steps.push({ type: "await", hooks: underWay.splice(0) });
  };
  for (const hook of hooks) {
    if (hook === firstRemote) steps.push({ type: "report" });
    if (hook.runIn === "executor") underWay.push(hook.name);
    else {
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
