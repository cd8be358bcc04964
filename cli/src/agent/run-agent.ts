import { homedir } from "node:os";
import { context } from "@opentelemetry/api";
import { readProxySettings } from "@weir/hooks/proxy-settings";
import {
  type AgentDefinition,
  defineAgent,
  provideSecrets,
  registerAgent,
} from "@weir/sdk/agent-registration";
import { Connection } from "@weir/sdk/connection";
import { emit, JsonText } from "@weir/sdk/emit";
import { findServer, type ServerAddress } from "@weir/sdk/find-server";
import {
  AgentLog,
  agentEnvironment,
  type SuperviseOptions,
  scriptDirectories,
  supervise,
} from "@weir/supervisor";
import { messageOf } from "@weir/tasks";
import { exportSpans } from "@weir/telemetry/export";
import { contextOf } from "@weir/telemetry/spans";
import { type ClientOptions, serverOf } from "../client.ts";
import { readSourceFiles } from "../definitions/read-files.ts";
import { printable } from "../output/printable.ts";

export interface RunOptions extends ClientOptions {
  file: string[];
  name?: string;
  standalone?: boolean;
  lease: number;
  gracePeriod: number;
  stateDir?: string;
  shareTerminal?: boolean;
}

const notice = (line: string): void => console.error(`weir: ${printable(line)}`);

export async function runAgent(command: string[], options: RunOptions): Promise<number> {
  const declared = defineAgent(await readSourceFiles(options.file), options.name, notice, {
    withExecutor: !options.standalone,
  });
  const definition = provideSecrets(declared, notice);
  return runDefined(command, definition, options).finally(definition.removeSecrets);
}

async function runDefined(
  command: string[],
  definition: AgentDefinition,
  options: RunOptions,
): Promise<number> {
  const { config, identity } = definition;
  const connection = options.standalone ? undefined : new Connection(serverFor(options));
  const log = new AgentLog(options.stateDir ?? homedir(), identity, notice);
  const env = agentEnvironment(process.env, config.env, identity);
  // A mistake in them is refused before the agent is registered.
  readProxySettings(env);
  const common: SuperviseOptions = {
    command,
    config,
    identity,
    env,
    log,
    directories: scriptDirectories(env.SCION_HOOKS_DIR, homedir()),
    graceMs: options.gracePeriod,
    shareTerminal: options.shareTerminal ?? false,
  };
  const spans = await exportSpans("weir-agent", (line) => log.warn(line));
  if (!connection) {
    const hooks = config.hooks.map((hook): typeof hook => ({ ...hook, runIn: "agent" }));
    return supervise({ ...common, config: { ...config, hooks } }).finally(spans.close);
  }
  try {
    return await supervise({
      ...common,
      executor: await registerAgent(connection, definition, {
        env,
        leaseMs: options.lease,
        notice: (line) => log.warn(line),
      }),
      async publishSignal({ id, stream, run, type, payload, traceparent }): Promise<void> {
        await context.with(contextOf(traceparent), () =>
          emit(connection, stream, type, new JsonText(payload), { id, runId: run }),
        );
      },
    });
  } finally {
    await connection.close();
    await spans.close();
  }
}

function serverFor(options: ClientOptions): ServerAddress {
  try {
    return findServer(serverOf(options));
  } catch (cause) {
    throw new Error(`${messageOf(cause)}\nWith --standalone, the agent needs no server.`, { cause });
  }
}
