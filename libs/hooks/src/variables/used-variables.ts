import type { Hook, HookAction } from "../definition/hook.ts";
import { canonicalName, referencesIn } from "./variables.ts";

export function templatesOf(action: HookAction): string[] {
  if (action.type === "script") return [...action.command, ...Object.values(action.env)];
  if (action.type === "signal") return [action.stream, action.signal, action.run ?? "", action.payload ?? ""];
  return [action.url, ...Object.values(action.headers), action.body ?? ""];
}

/** The variables that hold an action's credential and signing secret. */
export function credentialVariablesOf(action: HookAction): string[] {
  if (action.type === "script" || action.type === "signal") return [];
  const { auth, signingVariable } = action;
  return ["variable" in auth ? auth.variable : undefined, signingVariable].filter(
    (name) => name !== undefined,
  );
}

/** Every name that a hook reads, from any source. A response is named as `responseVariable` names it. */
export function variablesUsedBy({ action, condition }: Hook): string[] {
  const compared = condition?.anyOf.flat().map(({ variable }) => variable) ?? [];
  return [
    ...new Set(
      [...referencesIn(templatesOf(action)), ...compared, ...credentialVariablesOf(action)].map(
        canonicalName,
      ),
    ),
  ];
}
