export { type AgentSecret, agentFileSchema, isAgentFile } from "./agent-files/agent-document.ts";
export {
  type AgentConfig,
  type AgentLoadOptions,
  agentIn,
  type LoadedAgent,
  loadAgentFiles,
} from "./agent-files/load-agent-files.ts";
export { secretValue } from "./agent-files/resolve-secrets.ts";
export { responseSources } from "./agent-files/response-sources.ts";
export {
  AGENT_EVENTS,
  type AgentEvent,
  type AgentHook,
  type Auth,
  type Condition,
  type Hook,
  type HookAction,
  isDebounced,
  type RequestAction,
  type ScriptAction,
  type SignalAction,
  STORY_EVENTS,
  STREAM_EVENTS,
  type StoryEvent,
  type StreamEvent,
} from "./definition/hook.ts";
export { envSchema, hookSchema, hooksSchema } from "./definition/hook-schema.ts";
export { hooksFromJson, hooksToJson } from "./definition/hooks-json.ts";
export { maskedEnv, maskedHooks } from "./masking/masked-hooks.ts";
export { conditionHolds } from "./variables/condition.ts";
export { variablesUsedBy } from "./variables/used-variables.ts";
export { canonicalName, responseVariable, type Variables } from "./variables/variables.ts";
