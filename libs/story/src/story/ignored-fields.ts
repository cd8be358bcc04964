import { type Finding, formatPath, type JsonObject, type Path } from "@weir/documents";
import { valueAt } from "../manifest.ts";

const REDELIVERS =
  "Weir buffers a step's packets and, under at_least_once, redelivers them until they are acknowledged";
const FOR_JOBS = "it serves batch jobs, which Weir does not run";

const OF_STORY: [Path, string][] = [
  [["concurrency"], "each sender's packets are routed in order, and runs do not wait for each other"],
  [["outputsSchema"], "a realtime run has no output to check"],
  [["policy", "timeouts", "step"], "a step lasts as long as its run. Limit that with policy.timeouts.story"],
  [["policy", "retries"], REDELIVERS],
];

const OF_STEP: [string, string][] = [
  ["execution", REDELIVERS],
  ["secrets", "set BUBU_SECRET_* variables in the engram's environment"],
  ["allowFailure", FOR_JOBS],
  ["requires", FOR_JOBS],
  ["idempotencyKeyTemplate", FOR_JOBS],
  ["postExecution", FOR_JOBS],
];

export function ignored(path: Path, reason: string): Finding {
  return { path, message: `${formatPath(path)} is ignored: ${reason}.` };
}

/** The fields that a Story states and Weir does not act on, outside its streaming settings. */
export function ignoredFieldWarnings(source: JsonObject, stepCount: number): Finding[] {
  const ofSteps = Array.from({ length: stepCount }, (_, index) =>
    OF_STEP.map(([field, reason]) => ignored(["spec", "steps", index, field], reason)),
  );
  return [...OF_STORY.map(([path, reason]) => ignored(["spec", ...path], reason)), ...ofSteps.flat()].filter(
    ({ path }) => valueAt(source, path) !== undefined,
  );
}
