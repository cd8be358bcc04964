export { AgentLog } from "./agent-log.ts";
export { agentEnvironment } from "./environment.ts";
export { scriptDirectories } from "./script-directories.ts";
export { type SuperviseOptions, supervise } from "./supervise.ts";
