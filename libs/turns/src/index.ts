export { cancelRemovedSteps, cancelRun, subscriptionsOf } from "./cancel.ts";
export { addressed, applyCommit } from "./commit.ts";
export { committedMs, isWithdrawn, type Outgoing, withOutgoing } from "./outbox.ts";
export { type BatchLimit, type LogEntry, type Plan, planTurns } from "./plan.ts";
export {
  type Detail,
  describeRun,
  isCompleted,
  isSettled,
  largeValuesOf,
  runStatus,
  withRunning,
} from "./run.ts";
export { isLive, joinSteps, scannedTo } from "./subscription.ts";
export { advanceOrigin } from "./trim.ts";
