import { type Finding, formatPath, type JsonObject, type Path } from "@weir/documents";
import { valueAt } from "../manifest.ts";

const REDELIVERS =
  "Weir buffers a step's packets and, under at_least_once, redelivers them until they are acknowledged";
const FOR_JOBS = "it serves batch jobs, which Weir does not run";
const NO_PODS = `Weir starts no pods. ${REDELIVERS}`;
const NO_QUEUE = "every run starts at once. A worker's concurrency limits how many steps are served";
const BY_NAME = "a worker is matched by ref.name alone, in the run's namespace";

const OF_STORY: [Path, string][] = [
  [["concurrency"], "each sender's packets are routed in order, and runs do not wait for each other"],
  [["version"], "a Story has one definition, the last that was applied"],
  [["output"], "a realtime run has no output"],
  [["outputsSchema"], "a realtime run has no output to check"],
  [["policy", "timeouts", "step"], "a step lasts as long as its run. Limit that with policy.timeouts.story"],
  [["policy", "retries"], REDELIVERS],
  [["policy", "execution"], NO_PODS],
  [["policy", "storage"], "packets are stored in the broker, large ones too"],
  [["policy", "with"], 'give a child run its inputs in the "with" of its executeStory step'],
  [["policy", "concurrency"], NO_QUEUE],
  [["policy", "priority"], NO_QUEUE],
  [["policy", "queue"], NO_QUEUE],
];

const OF_STEP: [Path, string][] = [
  [["execution"], NO_PODS],
  [["sideEffects"], REDELIVERS],
  [["secrets"], "set BUBU_SECRET_* variables in the engram's environment"],
  [["allowFailure"], FOR_JOBS],
  [["requires"], FOR_JOBS],
  [["idempotencyKeyTemplate"], FOR_JOBS],
  [["postExecution"], FOR_JOBS],
  [["ref", "version"], BY_NAME],
  [["ref", "uid"], BY_NAME],
];

const OF_TRANSPORT: [Path, string][] = [
  [["connectorImage"], "Weir starts no pods. Run an engram under weir connect"],
  [["configSchema"], "a driver's own settings are not checked"],
];

export function ignored(path: Path, reason: string): Finding {
  return { path, message: `${formatPath(path)} is ignored: ${reason}.` };
}

/** The fields that a Story states and Weir does not act on, outside its streaming settings. */
export function ignoredFieldWarnings(source: JsonObject, stepCount: number): Finding[] {
  const namespace = valueAt(source, ["metadata", "namespace"]) ?? "default";
  const ofSteps = Array.from({ length: stepCount }, (_, index) => {
    const step = ["spec", "steps", index];
    const fields = [...OF_STEP];
    if (valueAt(source, [...step, "ref", "namespace"]) !== namespace)
      fields.push([["ref", "namespace"], BY_NAME]);
    const type = valueAt(source, [...step, "type"]);
    if (type === "condition" || type === "parallel" || type === "stop")
      fields.push([["with"], `in a realtime Story, a ${type} step acts only on "if", "needs" and "runtime"`]);
    return stated(source, step, fields);
  });
  return [...stated(source, ["spec"], OF_STORY), ...ofSteps.flat()];
}

/** The same for a Transport. */
export function ignoredTransportWarnings(source: JsonObject): Finding[] {
  return stated(source, ["spec"], OF_TRANSPORT);
}

function stated(source: JsonObject, base: Path, fields: readonly [Path, string][]): Finding[] {
  return fields
    .map(([path, reason]) => ignored([...base, ...path], reason))
    .filter(({ path }) => valueAt(source, path) !== undefined);
}
