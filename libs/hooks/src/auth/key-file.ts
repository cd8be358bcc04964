import { readSmallFile, TOO_LARGE } from "@weir/documents/file-size";
import { z } from "zod";
import type { Hook } from "../definition/hook.ts";
import { type Environment, RefusalError } from "../execution/hook-host.ts";
import { variablesUsedBy } from "../variables/used-variables.ts";

export interface ServiceAccountKey {
  client_email: string;
  private_key: string;
  token_uri: string;
}

/**
 * Every other field is dropped, because other kinds of Google credential can name files, URLs and programs, which
 * Google's library would then use.
 */
const keySchema = z.object({
  type: z.literal("service_account").optional(),
  client_email: z.string().min(1),
  private_key: z.string().min(1),
  token_uri: z.url({ protocol: /^https?$/ }).default("https://oauth2.googleapis.com/token"),
});

export function isInlineKey(value: string): boolean {
  return value.trimStart().startsWith("{");
}

export function parseServiceAccountKey(json: string): ServiceAccountKey | undefined {
  try {
    return keySchema.parse(JSON.parse(json.trim()));
  } catch {
    return undefined;
  }
}

/** The JSON that the variable `name` holds, or that the file it names does. */
export async function readKey(name: string, value: string): Promise<string> {
  if (isInlineKey(value)) return value;
  const key = await readSmallFile(value).catch(({ code }: NodeJS.ErrnoException) => {
    throw new RefusalError(`the key file that ${name} names cannot be read (${code})`);
  });
  if (key !== undefined) return key;
  throw new RefusalError(`the key file that ${name} names ${TOO_LARGE}`);
}

/** What the `run_in: executor` hooks among `hooks` read from `env`, with key files replaced by their content. */
export async function valuesForExecutor(
  hooks: readonly Hook[],
  env: Environment,
): Promise<Record<string, string>> {
  const remote = hooks.filter(({ runIn }) => runIn === "executor");
  const used = new Set(remote.flatMap(variablesUsedBy));
  const keys = remote.flatMap(({ action }) =>
    "auth" in action && action.auth.type === "gcp-service-account" ? action.auth.variable : [],
  );
  const values: Record<string, string> = {};
  for (const [name, value] of Object.entries(env)) {
    if (value !== undefined && used.has(name))
      values[name] = keys.includes(name) ? await readKey(name, value) : value;
  }
  return values;
}
