import { responseSources } from "@weir/hooks";
import { Lifecycle } from "@weir/supervisor/lifecycle";
import type { Connection } from "../connection.ts";
import { yieldIfBusy } from "../event-loop.ts";
import { readSource } from "../stories/client.ts";
import { WeirError } from "../weir-error.ts";
import type { Agent, AgentOptions } from "./agent.ts";
import {
  type AgentDefinition,
  DEFAULT_LEASE_MS,
  defineAgent,
  provideSecrets,
  registerAgent,
} from "./registration.ts";
import { reporterOf } from "./reporter.ts";

/** How long `stop` waits for a server that is away: the supervisor's default grace period. */
const STOP_TIMEOUT_MS = 10_000;

const notice = (line: string): void => process.emitWarning(line, "WeirWarning");

/** Fires pre-start and post-start for this process, and keeps its lease until `stop`. */
export async function startAgent(connection: Connection, options: AgentOptions): Promise<Agent> {
  const declared = defineAgent(
    await Promise.all([options.files].flat().map(readSource)),
    options.name,
    notice,
  );
  const definition = provideSecrets(declared, notice);
  const added = exportSecrets(definition);
  const withdraw = (): void => {
    definition.removeSecrets();
    for (const name of added.splice(0)) delete process.env[name];
  };
  try {
    const agent = await startDefined(connection, definition, options);
    return { ...agent, stop: (how) => agent.stop(how).finally(withdraw) };
  } catch (error) {
    withdraw();
    throw error;
  }
}

/** Sets the secrets' variables in this process, which is the agent. Returns the names of those that it added. */
function exportSecrets({ config: { secrets, env } }: AgentDefinition): string[] {
  return secrets.flatMap(({ key, type, target }) => {
    const name = type === "environment" ? target || key : key;
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    if (type === "variable" || value === undefined || process.env[name] === value) return [];
    if (process.env[name] !== undefined) {
      notice(
        `${name} is set in this process already, so only the agent's hooks get the secret's value for it.`,
      );
      return [];
    }
    process.env[name] = value;
    return [name];
  });
}

async function startDefined(
  connection: Connection,
  definition: AgentDefinition,
  options: AgentOptions,
): Promise<Agent> {
  const { hooks, limits, env } = definition.config;
  const local = hooks.find((hook) => hook.runIn === "agent");
  if (local) {
    const advice = "Start this program with `weir agent run`, or give the hook `run_in: executor`.";
    throw new WeirError(
      "invalid_argument",
      `Hook "${local.name}" runs in the agent, which needs a supervisor. ${advice}`,
    );
  }
  const leaseMs = options.leaseMs ?? DEFAULT_LEASE_MS;
  const executor = await registerAgent(connection, definition, {
    env: { ...process.env, ...env },
    leaseMs,
    notice,
  });
  const never = new AbortController().signal;
  const lifecycle = new Lifecycle(
    { hooks, responseSources: responseSources(hooks), graceMs: STOP_TIMEOUT_MS, limits, executor },
    never,
  );

  const end = async (exitCode: number): Promise<void> => {
    await lifecycle.apply({ type: "stopping", reason: "exit", exitCode });
    await lifecycle.apply({ type: "stopped", exitCode });
    await lifecycle.close();
    const left = await executor.end(STOP_TIMEOUT_MS, never);
    if (left.length > 0)
      throw new WeirError(
        "unavailable",
        `${left.length} events never reached the executor: ${[...new Set(left)].join(", ")}`,
      );
  };

  await lifecycle.apply({ type: "starting" });
  await lifecycle.apply({ type: "started" });
  if (lifecycle.state.phase === "error") {
    await end(1);
    throw new WeirError("aborted", lifecycle.state.errorMessage ?? "");
  }
  lifecycle.limitDuration();
  let ended: Promise<void> | undefined;
  return {
    // A report can resolve without any I/O. An agent that computes between reports would then never let the
    // event loop run, and its lease would not be renewed.
    ...reporterOf((report) => lifecycle.apply(report).then(yieldIfBusy)),
    id: definition.identity.id,
    signal: lifecycle.ending,
    stop({ exitCode = 0 } = {}): Promise<void> {
      ended ??= end(exitCode);
      return ended;
    },
  };
}
