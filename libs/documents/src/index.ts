export { type Batch, type ReadFile, readBatch, readDocuments } from "./batch.ts";
export { type Checkable, type Checked, check, refusedKey } from "./check.ts";
export { distinctBy } from "./distinct.ts";
export { durationSchema, parseDuration, positiveDurationSchema } from "./duration.ts";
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
export type { Document, Documents, SourceFile } from "./read.ts";
export { closestTo, suggest } from "./suggestion.ts";
