// What `weir connect --engram` shares with `weir.serve`. It is not part of the public API.
export { ENGRAM_NAME } from "./engram-definition.ts";
export { LONGEST_DRAIN_MS, serveAssignments } from "./serve-engrams.ts";
export type { StepAttempt, StepFailure } from "./serve-step.ts";
