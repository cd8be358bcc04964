import { WeirError } from "../weir-error.ts";

/** An empty id is usually a variable that was never set, and must not fall back to another run. */
export function checkRunId(runId: string | undefined): void {
  if (runId === "")
    throw new WeirError("invalid_argument", "The runId is empty. Give the run's id, or leave runId out.");
}
