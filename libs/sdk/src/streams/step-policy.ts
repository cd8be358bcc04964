import { WeirError } from "../weir-error.ts";
import { millisecondsOf } from "./milliseconds.ts";
import type { RetryOptions } from "./step-types.ts";

const DEFAULT_ATTEMPTS = 5;
/** The longest delay that a timer honours, and the largest count that we send. */
const MAX_INT32 = 2 ** 31 - 1;

/** The fields of a step that its policy is read from. */
interface PolicyFields {
  name: string;
  timeout?: number | string;
  retry?: RetryOptions;
}

export interface StepPolicy {
  /** 0 is no limit. */
  timeoutMs: number;
  retry: { maxAttempts: number; initialDelayMs: number | undefined; maxDelayMs: number | undefined };
}

/** A step's `timeout` and `retry` as numbers. Throws for one that makes no sense. */
export function policyOf({ name, timeout, retry = {} }: PolicyFields): StepPolicy {
  const read = (field: string, value: number | string | undefined): number | undefined =>
    value === undefined ? undefined : millisecondsOf(`Step "${name}": \`${field}\``, value, MAX_INT32);
  if (typeof retry !== "object" || !retry)
    throw new WeirError(
      "invalid_argument",
      `Step "${name}": \`retry\` must be an object, such as { attempts: 3 }.`,
    );
  return {
    timeoutMs: read("timeout", timeout) ?? 0,
    retry: {
      maxAttempts: countOf(`Step "${name}": \`retry.attempts\``, retry.attempts ?? DEFAULT_ATTEMPTS),
      initialDelayMs: read("retry.delay", retry.delay),
      maxDelayMs: read("retry.maxDelay", retry.maxDelay),
    },
  };
}

/**
 * Checks a count of 1 or more. Infinity cannot be sent, so it becomes a count too large ever to be reached.
 */
export function countOf(what: string, value: number): number {
  if (value >= 1 && (Number.isInteger(value) || value === Number.POSITIVE_INFINITY))
    return Math.min(value, MAX_INT32);
  throw new WeirError("invalid_argument", `${what} is ${value}; it must be a whole number from 1 up.`);
}
