import type { Hook, HookAction } from "../definition/hook.ts";
import { maskFields, maskWhole, OPAQUE_SEGMENT } from "./literal-secrets.ts";
import { isCredentialHeader, looksSecret, MASK, secretNames } from "./secret-names.ts";

/**
 * A value made only of `${VAR}` references, perhaps after an authorization scheme. It reveals no secret, so it is
 * shown.
 */
const REFERENCES = /^(?:(?:Bearer|Basic) )?(?:\$\{[\w.-]+\})+$/i;

/** Hooks as they were written, fit to print: without the credentials that are spelled out in them. */
export function maskedHooks(hooks: readonly Hook[]): Hook[] {
  return hooks.map((hook) => ({ ...hook, action: maskedAction(hook.action) }));
}

/** The `env` that `hooks` read, fit to print. */
export function maskedEnv(env: Record<string, string>, hooks: readonly Hook[]): Record<string, string> {
  const variables = { event: new Map(), agent: new Map(), env: new Map(Object.entries(env)) };
  const used = new Set(hooks.flatMap(({ action }) => [...secretNames(action, variables)]));
  return maskedValues(env, (name) => used.has(name) || looksSecret(name));
}

function maskedAction(action: HookAction): HookAction {
  if (action.type === "signal") return { ...action, payload: action.payload && maskText(action.payload) };
  if (action.type === "script")
    return { ...action, command: maskedCommand(action.command), env: maskedValues(action.env, looksSecret) };
  return {
    ...action,
    url: maskText(action.url),
    headers: maskedValues(action.headers, (name) => isCredentialHeader(action, name)),
    body: action.body && maskText(action.body),
  };
}

function maskedCommand(command: readonly string[]): string[] {
  return command.map((word, at) => {
    const option = /^--?([\w-]+)$/.exec(command[at - 1] ?? "")?.[1];
    return option && looksSecret(option) && !REFERENCES.test(word) ? MASK : maskText(word);
  });
}

function maskedValues(
  values: Record<string, string>,
  isSecret: (name: string) => boolean,
): Record<string, string> {
  return Object.fromEntries(
    Object.entries(values).map(([name, value]) => [
      name,
      isSecret(name) && !REFERENCES.test(value) ? maskWhole(value) : maskText(value),
    ]),
  );
}

function maskText(text: string): string {
  return maskFields(text)
    .replace(/\/\/[^/\s"]*@/g, `//${MASK}@`)
    .replace(/\b(Bearer|Basic) [\w.~+/=-]{6,}/g, `$1 ${MASK}`)
    .replace(/(?<=\/)[\w:-]+/g, (segment) => (OPAQUE_SEGMENT.test(segment) ? MASK : segment));
}
