export { AgentLog } from "./agent-log.ts";
export { scriptDirectories } from "./local-hooks/script-directories.ts";
export { agentEnvironment } from "./process/agent-environment.ts";
export { type SuperviseOptions, supervise } from "./supervise.ts";
