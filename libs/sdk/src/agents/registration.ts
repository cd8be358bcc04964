import { randomUUID } from "node:crypto";
import { homedir, hostname } from "node:os";
import { basename, dirname, resolve } from "node:path";
import { formatProblem, type SourceFile } from "@weir/documents";
import { type AgentConfig, type AgentLoadOptions, hooksToJson, loadAgentFiles } from "@weir/hooks";
import { valuesForExecutor } from "@weir/hooks/engine";
import { type Identity, identify } from "@weir/supervisor/lifecycle";
import type { Connection } from "../connection.ts";
import { WeirError } from "../weir-error.ts";
import { ExecutorLink } from "./executor-link.ts";
import { writeSecretFiles } from "./secret-files.ts";

export const DEFAULT_LEASE_MS = 15_000;

export interface AgentDefinition {
  config: AgentConfig;
  identity: Identity;
}

/** Reads an agent's files, and gives this run of the agent a new id and its metadata. */
export function defineAgent(
  files: readonly SourceFile[],
  name: string | undefined,
  warn: (line: string) => void,
  options: AgentLoadOptions = {},
): AgentDefinition {
  const { agent: config, errors, warnings } = loadAgentFiles(files, process.env, options);
  for (const warning of warnings) warn(formatProblem(warning));
  if (!config) throw new WeirError("invalid_argument", errors.map(formatProblem).join("\n"));
  const identity = identify({
    id: randomUUID(),
    name,
    declared: config.metadata,
    template: basename(dirname(resolve(files.at(-1)?.name ?? "agent"))),
    directory: process.cwd(),
    hostname: hostname(),
    env: process.env,
  });
  return { config, identity };
}

/** Writes the agent's secret files. Returns the definition with their paths in `env`, and how to remove them. */
export function provideSecrets(
  { config, identity }: AgentDefinition,
  warn: (line: string) => void,
): AgentDefinition & { removeSecrets(): void } {
  const { env, remove } = writeSecretFiles(
    config.secrets,
    { ...process.env, ...config.env },
    homedir(),
    warn,
  );
  return { config: { ...config, env: { ...config.env, ...env } }, identity, removeSecrets: remove };
}

/**
 * Registers the agent and its hooks with the executor. Of `env`, only the variables that those hooks read are
 * sent.
 */
export async function registerAgent(
  connection: Connection,
  { config, identity }: AgentDefinition,
  options: { env: NodeJS.ProcessEnv; leaseMs: number; notice(line: string): void },
): Promise<ExecutorLink> {
  const env = await valuesForExecutor(config.hooks, options.env);
  return ExecutorLink.open(connection, { ...options, identity, env, hooksJson: hooksToJson(config.hooks) });
}
