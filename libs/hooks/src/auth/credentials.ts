import type { RequestAction } from "../definition/hook.ts";
import { type HookHost, RefusalError } from "../execution/hook-host.ts";
import { oneLine } from "../http/render-request.ts";
import { unresolvedNames, type Variables } from "../variables/variables.ts";
import type { GoogleTokens } from "./google-tokens.ts";
import { isInlineKey, parseServiceAccountKey, readKey } from "./key-file.ts";

const DEFAULT_KEY_VARIABLE = "GOOGLE_APPLICATION_CREDENTIALS";

/** Reads a credential from `env` only, so that an event's variable of the same name cannot replace it. */
export function credential(name: string, { env }: Variables): string {
  const value = env.get(name)?.trim();
  if (!value) throw new RefusalError(`the credential ${name} is not set. Give it a value in env`);
  return value;
}

/** The header that an action's auth strategy adds, if any. */
export async function authHeader(
  action: RequestAction,
  url: URL,
  variables: Variables,
  host: HookHost,
  tokens: GoogleTokens,
): Promise<[string, string] | undefined> {
  const { auth } = action;
  switch (auth.type) {
    case "none":
      return undefined;
    case "gcp-default":
      return ["authorization", `Bearer ${await defaultToken(auth.scopes, url, variables, host, tokens)}`];
    case "gcp-service-account": {
      const value = credential(auth.variable, variables);
      if (!host.readsKeyFiles && !isInlineKey(value))
        throw new RefusalError(`the executor reads no key file. Put the key's JSON in ${auth.variable}`);
      const key = parseServiceAccountKey(await readKey(auth.variable, value));
      if (!key) throw new RefusalError(`${auth.variable} is not a service account's JSON key`);
      return ["authorization", `Bearer ${await tokens.ofKey(key, auth.scopes)}`];
    }
    default: {
      if (auth.variable !== undefined) {
        const value = oneLine(credential(auth.variable, variables));
        return [auth.header, auth.type === "bearer-token" ? `Bearer ${value}` : value];
      }
      const written = Object.entries(action.headers).flatMap(([name, value]) =>
        name.toLowerCase() === auth.header ? value : [],
      );
      const [unset] = unresolvedNames(written, variables);
      if (unset) throw new RefusalError(`the credential ${unset} is not set. Give it a value in env`);
      return undefined;
    }
  }
}

async function defaultToken(
  scopes: string[],
  url: URL,
  variables: Variables,
  host: HookHost,
  tokens: GoogleTokens,
): Promise<string> {
  if (!host.lendsIdentityTo?.(url.hostname))
    throw new RefusalError(
      "the executor's operator has not allowed its cloud identity for this host. Use gcp-service-account, or run_in: agent",
    );
  // Where a hook's author may not name files, only the process's own setting counts.
  const path =
    (host.readsKeyFiles ? variables.env.get(DEFAULT_KEY_VARIABLE) : process.env[DEFAULT_KEY_VARIABLE]) ||
    undefined;
  const key =
    path === undefined ? undefined : parseServiceAccountKey(await readKey(DEFAULT_KEY_VARIABLE, path));
  return key ? tokens.ofKey(key, scopes) : tokens.ofThisProcess(path, scopes);
}
