export { type Checkable, type Checked, check, refusedKey } from "./check.ts";
export { distinctBy } from "./distinct.ts";
export { durationSchema, parseDuration, positiveDurationSchema } from "./duration.ts";
export { isJsonObject, type Json, type JsonObject } from "./json.ts";
export { type Finding, formatPath, formatProblem, type Path, type Problem } from "./problem.ts";
export { type Document, type Documents, readDocuments, type SourceFile } from "./read.ts";
export { closestTo, suggest } from "./suggestion.ts";
