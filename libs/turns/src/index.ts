export { advanceOrigin } from "./advance-origin.ts";
export { addressed, applyCommit } from "./apply-commit.ts";
export { cancelRemovedSteps, cancelRun, subscriptionsOf } from "./cancel-run.ts";
export { isOtherNamespace } from "./namespace.ts";
export { committedMs, isWithdrawn, type Outgoing, withOutgoing } from "./outbox.ts";
export { type BatchLimit, type LogEntry, type Plan, planTurns } from "./plan-turns.ts";
export {
  type Detail,
  describeRun,
  isCompleted,
  isSettled,
  largeValuesOf,
  runStatus,
  withRunning,
} from "./run-status.ts";
export { type Fate, type FatedSignal, fatesIn } from "./signal-fate.ts";
export { isLive, joinSteps, scannedTo } from "./subscription.ts";
