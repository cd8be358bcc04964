/**
 * What has become of a signal. `step_ended`, `run_completed` and `run_cancelled` say what had ended before it
 * could be taken, and `refused` that it is from another namespace than its run.
 */
export type SignalFate =
  | "handled"
  | "waiting"
  | "held"
  | "dead_lettered"
  | "unwanted"
  | "step_ended"
  | "run_completed"
  | "run_cancelled"
  | "refused"
  | "unknown";
