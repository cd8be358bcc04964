import type { JsonObject } from "@bufbuild/protobuf";
import type { Problem } from "./bounds.ts";

export const ERROR_KIND = "error";

/** Why `payload` is not a StructuredError v1, or undefined if it is one. Other fields are the sender's own. */
export function structuredErrorProblem(payload: JsonObject | undefined): Problem {
  const rule = 'the payload of a message of kind "error" must be a StructuredError';
  if (!payload) return `${rule}, and there is none`;
  if (payload.version !== "v1") return `${rule}, whose version is "v1"`;
  for (const field of ["type", "message"]) {
    const text = payload[field];
    if (typeof text !== "string" || text.trim() === "")
      return `${rule}, whose ${field} is a non-empty string`;
  }
  return payload.retryable === undefined || typeof payload.retryable === "boolean"
    ? undefined
    : `${rule}, whose retryable is true or false`;
}
