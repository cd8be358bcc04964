import type { HookAction } from "../definition/hook.ts";
import { credentialVariablesOf } from "../variables/used-variables.ts";
import { canonicalName, referencesIn, type Variables } from "../variables/variables.ts";

export const MASK = "***";

const SECRET_WORD =
  /(token|secret|password|passwd|apikey|credentials?|cookie|signature)(_|$)|(^|_)(key|pass|auth|authorization|webhook|sig|dsn|pat)(_|$)/;

/** A shorter value would be found all over ordinary text. */
const MIN_SEARCHED_LENGTH = 6;

/** Whether the name of a variable, header or parameter suggests a credential. */
export function looksSecret(name: string): boolean {
  return SECRET_WORD.test(
    name
      .replace(/([a-z])([A-Z])/g, "$1_$2")
      .replaceAll("-", "_")
      .toLowerCase(),
  );
}

export function isCredentialHeader(action: HookAction, name: string): boolean {
  const named = "auth" in action && "header" in action.auth && action.auth.header === name.toLowerCase();
  return named || (looksSecret(name) && !/idempotency/i.test(name));
}

/** The names in `env` that are secret: by declaration, by their look, or by how `action` uses them. */
export function secretNames(action: HookAction, { env, secrets }: Variables): Set<string> {
  const used = new Set([
    ...credentialVariablesOf(action),
    ...referencesIn(secretTemplates(action)).map(canonicalName),
  ]);
  const isProxyLogin = (name: string): boolean => /_proxy$/i.test(name) && /@/.test(env.get(name) ?? "");
  return new Set(
    [...env.keys()].filter(
      (name) => secrets?.has(name) || used.has(name) || looksSecret(name) || isProxyLogin(name),
    ),
  );
}

function secretTemplates(action: HookAction): string[] {
  if (action.type === "signal") return [];
  if (action.type === "script")
    return Object.entries(action.env).flatMap(([name, value]) => (looksSecret(name) ? value : []));
  const headers = Object.entries(action.headers).flatMap(([name, value]) =>
    isCredentialHeader(action, name) ? value : [],
  );
  // A webhook authenticates by its URL.
  return action.type === "webhook" && /^\$\{\w+\}$/.test(action.url) ? [...headers, action.url] : headers;
}

/** The longest first, so that no secret is left half masked by another that it contains. */
export function secretValues(action: HookAction, variables: Variables): string[] {
  return [...secretNames(action, variables)]
    .map((name) => variables.env.get(name)?.trim() ?? "")
    .filter((value) => value.length >= MIN_SEARCHED_LENGTH)
    .sort((a, b) => b.length - a.length);
}

export function maskValues(text: string, values: readonly string[]): string {
  return values.reduce((masked, value) => masked.replaceAll(value, MASK), text);
}
