import { type Finding, isJsonObject, type Json } from "@weir/documents";
import type { AgentHook } from "../definition/hook.ts";

/**
 * Warns of a stop hook that runs in the agent only because its Google auth makes that the default. Such a hook does
 * not fire if the agent is killed, and its author may not know. `written` is the hook as the file has it.
 */
export function stopHookWarning(
  hook: AgentHook,
  index: number,
  written: Json | undefined,
): Finding | undefined {
  const stops = hook.on.includes("pre-stop") || hook.on.includes("session-end");
  const chosen = written !== undefined && isJsonObject(written) && written.run_in;
  if (!stops || chosen || hook.runIn !== "agent" || !("auth" in hook.action)) return undefined;
  const { type } = hook.action.auth;
  const remedy =
    type === "gcp-default"
      ? "Give it run_in: executor, with auth: gcp-service-account or an executor started with --hook-identity-host"
      : "Give it run_in: executor, which hands the executor the key";
  return {
    path: ["lifecycle_hooks", index, "action", "auth"],
    message: `hook "${hook.name}" runs in the agent because of auth: ${type}, so it does not fire if the agent is killed. ${remedy}; or write run_in: agent to accept that.`,
  };
}
