export { applyCommit } from "./commit.ts";
export { type BatchLimit, type LogEntry, type Plan, planTurns } from "./plan.ts";
export { describeRun, isSettled, runStatus } from "./run.ts";
export { isLive, joinSteps, scannedTo } from "./subscription.ts";
