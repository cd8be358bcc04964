import { durationSchema } from "@weir/documents";
import type { Identity } from "../lifecycle/identity.ts";
import type { Limits } from "../lifecycle/state.ts";
import { GEMINI_SOCKET_VARIABLE } from "../reporting/send-report.ts";

/** The supervisor's token is not the agent's: it is passed on only if the agent's own `env` names it. */
export function agentEnvironment(
  host: NodeJS.ProcessEnv,
  declared: Record<string, string>,
  { metadata }: Identity,
): NodeJS.ProcessEnv {
  const {
    WEIR_TOKEN: _token,
    WEIR_AGENT_SOCKET: _outer,
    [GEMINI_SOCKET_VARIABLE]: _copy,
    ...inherited
  } = host;
  return {
    ...inherited,
    ...declared,
    SCION_AGENT_ID: metadata.AGENT_ID,
    SCION_AGENT_NAME: metadata.AGENT_NAME,
    SCION_AGENT_SLUG: metadata.AGENT_SLUG,
    SCION_GROVE: metadata.GROVE_NAME,
    SCION_GROVE_ID: metadata.GROVE_ID,
    SCION_TEMPLATE_NAME: metadata.TEMPLATE_NAME,
    SCION_HARNESS: metadata.HARNESS_NAME,
  };
}

/** Scion's variables win over the files. As in Scion, zero or an unreadable value is no limit. */
export function limitsOf(declared: Limits, env: NodeJS.ProcessEnv, warn: (line: string) => void): Limits {
  const read = (name: string, parse: (text: string) => number | undefined): number | undefined => {
    const text = env[name];
    if (!text) return undefined;
    const limit = parse(text) ?? Number.NaN;
    if (limit >= 0) return limit;
    warn(
      `${name} is ${JSON.stringify(text)}, which cannot be read as a limit, so the agent runs without one.`,
    );
    return 0;
  };
  return {
    maxTurns: read("SCION_MAX_TURNS", Number) ?? declared.maxTurns,
    maxModelCalls: read("SCION_MAX_MODEL_CALLS", Number) ?? declared.maxModelCalls,
    maxDurationMs:
      read("SCION_MAX_DURATION", (text) => durationSchema.safeParse(text).data) ?? declared.maxDurationMs,
  };
}
