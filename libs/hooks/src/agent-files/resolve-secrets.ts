import type { Problem } from "@weir/documents";
import type { Environment } from "../execution/hook-host.ts";
import type { AgentDocument, AgentSecret } from "./agent-document.ts";

export interface ResolvedSecrets {
  secrets: AgentSecret[];
  /** The targets of the secrets of type `environment`, with their values. */
  env: Record<string, string>;
  warnings: Problem[];
}

/** A secret's value: the variable that its key names, else the first of its alternatives that is set. */
export function secretValue(
  { key, alternative_env_keys = [] }: AgentSecret,
  env: Environment,
): string | undefined {
  return (
    [key, ...alternative_env_keys].map((name) => Object.hasOwn(env, name) && env[name]).find(Boolean) ||
    undefined
  );
}

/** Merges the files' secrets by key, and finds their values in `source`. One file may give a key several targets. */
export function resolveSecrets(documents: readonly AgentDocument[], source: Environment): ResolvedSecrets {
  const result: ResolvedSecrets = { secrets: [], env: {}, warnings: [] };
  const lastFile = new Map(
    documents.flatMap((each) => (each.fields?.secrets ?? []).map(({ key }) => [key, each])),
  );
  for (const document of documents) {
    for (const [index, secret] of (document.fields?.secrets ?? []).entries()) {
      const { key, type, target, alternative_env_keys = [] } = secret;
      if (lastFile.get(key) !== document) continue;
      result.secrets.push(secret);
      const warn = (message: string): void =>
        void result.warnings.push(
          document.problem({ path: ["secrets", index], message: `secrets[${index}]: ${message}` }),
        );
      const value = secretValue(secret, source);
      const name = target || key;
      if (value === undefined)
        warn(
          `${[key, ...alternative_env_keys].join(" or ")} is not set on this host or in env, so the agent goes without this secret.`,
        );
      // Weir's own credentials are kept from an agent unless `env` or a target hands them over.
      else if (type !== "environment" || (name === key && key.startsWith("WEIR_"))) continue;
      else if (/^[A-Za-z_]\w*$/.test(name)) result.env[name] = value;
      else
        warn(
          `"${name}" cannot be the name of a variable, so the secret is left out. Give it another target, or type: file.`,
        );
    }
  }
  return result;
}
