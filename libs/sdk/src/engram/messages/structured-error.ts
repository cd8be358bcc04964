const TYPES = [
  "timeout",
  "storage_error",
  "serialization_error",
  "validation_error",
  "initialization_error",
  "execution_error",
  "unknown",
] as const;
const EXIT_CLASSES = ["success", "retry", "terminal", "rateLimited", "unknown"] as const;

/** StructuredError v1: the payload of a message of kind `error`. It triggers no retry. */
export interface StructuredError {
  /** Filled in when sending. */
  version?: "v1";
  type: (typeof TYPES)[number];
  message: string;
  retryable?: boolean;
  exitCode?: number;
  exitClass?: (typeof EXIT_CLASSES)[number];
  code?: string;
  details?: Record<string, unknown>;
}

/**
 * Why `payload` is not a StructuredError v1, if it is not. Unknown fields are allowed. The gateway checks
 * less, because it must accept the errors that the Go SDK sends without checking them.
 */
export function schemaProblem(payload: Record<string, unknown>): string | undefined {
  const {
    version,
    type,
    message,
    retryable = false,
    exitCode = 0,
    exitClass = "unknown",
    code = "",
    details = {},
  } = payload;
  if (version !== "v1") return 'error.version must be "v1"';
  if (!TYPES.some((each) => each === type)) return `error.type must be one of ${TYPES.join(", ")}`;
  if (typeof message !== "string" || message === "") return "error.message must be a non-empty string";
  if (typeof retryable !== "boolean") return "error.retryable must be true or false";
  if (!Number.isInteger(exitCode) || Number(exitCode) < 0)
    return "error.exitCode must be a whole number from 0 up";
  if (!EXIT_CLASSES.some((each) => each === exitClass))
    return `error.exitClass must be one of ${EXIT_CLASSES.join(", ")}`;
  if (typeof code !== "string") return "error.code must be a string";
  return typeof details === "object" && details !== null && !Array.isArray(details)
    ? undefined
    : "error.details must be an object";
}

export function isStructuredError(
  payload: Record<string, unknown> | undefined,
): payload is Record<string, unknown> & StructuredError {
  return payload !== undefined && schemaProblem(payload) === undefined;
}
