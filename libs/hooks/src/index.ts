export { type AgentSecret, agentFileSchema, isAgentFile } from "./agent-document.ts";
export {
  type AgentConfig,
  type AgentLoadOptions,
  agentIn,
  type LoadedAgent,
  loadAgentFiles,
} from "./agent-files.ts";
export { conditionHolds } from "./condition.ts";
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
} from "./hook.ts";
export { hooksFromJson, hooksToJson } from "./hooks-json.ts";
export { maskedEnv, maskedHooks } from "./masked-hooks.ts";
export { envSchema, hookSchema, hooksSchema } from "./schema.ts";
export { variablesUsedBy } from "./used-variables.ts";
export { canonicalName, responseVariable, type Variables } from "./variables.ts";
