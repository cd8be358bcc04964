import { type Batch, firstProblems, type Problem, readBatch, type SourceFile } from "@weir/documents";
import type { AgentHook } from "../definition/hook.ts";
import type { Environment } from "../execution/hook-host.ts";
import { looksSecret } from "../masking/secret-names.ts";
import {
  type AgentDocument,
  type AgentFields,
  type AgentSecret,
  readAgentDocument,
} from "./agent-document.ts";
import { resolveSecrets } from "./resolve-secrets.ts";

export interface AgentConfig {
  hooks: AgentHook[];
  /** Expanded from the host, with the secrets of type `environment` under their targets. */
  env: Record<string, string>;
  secrets: AgentSecret[];
  /** For `Variables.secrets`: the declared secrets, and the keys of `env` that were built from a secret. */
  secretNames: string[];
  limits: { maxTurns?: number; maxModelCalls?: number; maxDurationMs?: number };
  metadata: { name?: string; harness?: string; harnessConfig?: string; image?: string };
}

export interface LoadedAgent {
  /** Absent if there are errors. */
  agent?: AgentConfig;
  errors: Problem[];
  warnings: Problem[];
}

export interface AgentLoadOptions {
  /** The agent may run on another host, so a variable that this one lacks is only a warning. */
  checkOnly?: boolean;
  /**
   * An executor is in use, so warn of stop hooks that run in the agent by default and would be lost if it is
   * killed.
   */
  withExecutor?: boolean;
}

const HOST_VARIABLE = /\$(?:\{([A-Za-z_]\w*)\}|([A-Za-z_]\w*))/g;

/** Reads and merges agent files, later over earlier. Bad input never throws: it is in `errors`. */
export function loadAgentFiles(
  files: readonly SourceFile[],
  host: Environment = process.env,
  options: AgentLoadOptions = {},
): LoadedAgent {
  return agentIn(readBatch(files), host, options);
}

/** Merges agent files that have been read. */
export function agentIn(
  { files: read, excess }: Batch,
  host: Environment,
  { checkOnly = false, withExecutor = false }: AgentLoadOptions,
): LoadedAgent {
  if (excess) return { errors: [excess], warnings: [] };
  const documents = read.flatMap((file) => file.documents.map(readAgentDocument));
  const errors = [...read.flatMap(({ problems }) => problems), ...documents.flatMap((each) => each.errors)];
  const warnings = documents.flatMap((each) => each.warnings);
  const layers = documents.flatMap(({ fields }) => fields ?? []);
  const declared = layers
    .flatMap(({ secrets }) => secrets)
    .flatMap(({ key, target, alternative_env_keys = [] }) => [key, target ?? key, ...alternative_env_keys]);

  const { env, derivedSecrets, dropped, missing } = expandEnv(documents, host, declared);
  warnings.push(...firstProblems(dropped));
  const resolved = resolveSecrets(documents, { ...host, ...env });
  warnings.push(...firstProblems(resolved.warnings));
  (checkOnly ? warnings : errors).push(...firstProblems(missing));
  if (errors.length > 0) return { errors: firstProblems(errors), warnings: firstProblems(warnings) };

  const last = <Key extends keyof AgentFields>(key: Key): AgentFields[Key] | undefined =>
    layers.findLast((layer) => layer[key])?.[key];
  // A Map keeps a replaced hook in the place of the first of its name.
  const hooks = new Map(layers.flatMap((layer) => layer.lifecycle_hooks).map((hook) => [hook.name, hook]));
  if (withExecutor)
    for (const hook of hooks.values())
      warnings.push(...documents.flatMap(({ stopHookWarnings }) => stopHookWarnings?.get(hook) ?? []));
  const agent: AgentConfig = {
    hooks: [...hooks.values()],
    env: { ...env, ...resolved.env },
    secrets: resolved.secrets,
    secretNames: [...new Set([...declared, ...derivedSecrets])],
    limits: {
      maxTurns: last("max_turns"),
      maxModelCalls: last("max_model_calls"),
      maxDurationMs: documents.findLast(({ maxDurationMs }) => maxDurationMs)?.maxDurationMs,
    },
    metadata: {
      name: last("name"),
      harness: last("harness"),
      harnessConfig: last("harness_config") ?? last("default_harness_config"),
      image: last("image"),
    },
  };
  return { agent, errors, warnings: firstProblems(warnings) };
}

interface ExpandedEnv {
  env: Record<string, string>;
  derivedSecrets: string[];
  dropped: Problem[];
  missing: Problem[];
}

function expandEnv(
  documents: readonly AgentDocument[],
  host: Environment,
  declaredSecrets: readonly string[],
): ExpandedEnv {
  const result: ExpandedEnv = { env: {}, derivedSecrets: [], dropped: [], missing: [] };
  const hostValues = new Map(Object.entries(host));
  const merged = new Map(
    documents.flatMap(({ fields, problem }) =>
      Object.entries(fields?.env ?? {}).map(([key, written]) => [key, { written, problem }]),
    ),
  );
  for (const [key, { written, problem }] of merged) {
    const about = (message: string): Problem =>
      problem({ path: ["env", key], message: `env.${key}: ${message}` });
    const names: string[] = [];
    const value = (written || `$${key}`).replace(HOST_VARIABLE, (_, braced?: string, bare?: string) => {
      const name = braced ?? bare ?? "";
      names.push(name);
      return hostValues.get(name) ?? "";
    });
    if (names.some((name) => looksSecret(name) || declaredSecrets.includes(name)))
      result.derivedSecrets.push(key);
    const unset = names.filter((name) => hostValues.get(name) === undefined).join(", ");
    if (value !== "" || unset === "") result.env[key] = value;
    if (unset === "") continue;
    if (!written)
      result.missing.push(
        about(`an empty value takes the host's ${key}, which is not set. Set it, or give a value.`),
      );
    else
      result.dropped.push(
        about(`${unset} is not set on this host, so ${value === "" ? "this key" : "that part"} is left out.`),
      );
  }
  return result;
}
