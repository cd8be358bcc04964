export { type Batch, type ReadFile, readBatch, readDocuments } from "./batch.ts";
export { isJsonObject, type Json, type JsonObject, jsonBytes } from "./json.ts";
export {
  type Finding,
  firstProblems,
  formatPath,
  formatProblem,
  MAX_PROBLEMS,
  type Path,
  type Problem,
} from "./problem.ts";
export type { Document, Documents } from "./read.ts";
export { type Checkable, type Checked, check, refusedKey } from "./schema/check.ts";
export { distinctBy } from "./schema/distinct.ts";
export { durationSchema, parseDuration, positiveDurationSchema } from "./schema/duration.ts";
export { roundedNumbers } from "./schema/rounded-numbers.ts";
export type { SourceFile } from "./source-file.ts";
export { closestTo, suggest } from "./suggestion.ts";
