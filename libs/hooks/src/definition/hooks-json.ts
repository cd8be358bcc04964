import { check, type Json } from "@weir/documents";
import type { AgentHook, HookAction } from "./hook.ts";
import { agentHooksSchema } from "./hook-schema.ts";
import { hooksSizeProblem } from "./hooks-size.ts";

/** Hooks as an agent file would spell them, so that whoever receives them applies the same rules. */
export function hooksToJson(hooks: readonly AgentHook[]): string {
  return JSON.stringify(
    hooks.map((hook) => ({
      name: hook.name,
      on: hook.on,
      action: spell(hook.action),
      on_error: hook.onError,
      timeout: `${hook.timeoutMs}ms`,
      blocking: hook.blocking,
      debounce: hook.debounceMs === undefined ? undefined : `${hook.debounceMs}ms`,
      condition: hook.condition?.text,
      run_in: hook.runIn,
    })),
  );
}

/** Throws an error that names each field that breaks a rule. */
export function hooksFromJson(json: string): AgentHook[] {
  const checked = check(agentHooksSchema, { value: parse(json) });
  if (checked.ok) return checked.value;
  throw new Error(checked.findings.map(({ message }) => message).join(" "));
}

function parse(json: string): Json {
  const oversized = hooksSizeProblem(json);
  if (oversized) throw new Error(oversized);
  try {
    return JSON.parse(json);
  } catch {
    // The parser's own message quotes the text.
    throw new Error("the hooks are not JSON.");
  }
}

function spell(action: HookAction): object {
  if (action.type === "script" || action.type === "signal") return action;
  const { type, method, url, headers, body, auth, signingVariable } = action;
  const shared = { type, url, headers, body, signing_secret_env: signingVariable };
  if (type === "webhook") return shared;
  return {
    ...shared,
    method,
    auth: auth.type,
    auth_env: "variable" in auth ? auth.variable : undefined,
    auth_header: "header" in auth ? auth.header : undefined,
    auth_scopes: "scopes" in auth ? auth.scopes : undefined,
  };
}
