import { inspect } from "node:util";

/** As much as a dead letter keeps. */
const MAX_MESSAGE = 2_000;
const MAX_STACK = 8_000;
/** Of a chain of causes, or of the errors in an AggregateError. It also ends a chain that is a circle. */
const MAX_PARTS = 8;
/** What APIs put beside a message. Other fields are left out, since an HTTP client's error holds its request's token. */
const CODES = ["code", "status", "statusCode", "reason", "detail", "details"];

export interface Thrown {
  /** Never empty. It goes on with the causes, and with the errors of an AggregateError. */
  message: string;
  /** Empty if nothing that was thrown has one. */
  stack: string;
}

/** Why a user's code failed. It may have thrown anything, even a value that throws when it is read. */
export function describeThrown(thrown: unknown): Thrown {
  const stacks: string[] = [];
  let parts = 0;
  const describe = (value: unknown): string => {
    if (++parts > MAX_PARTS) return "";
    const stack = read(value, "stack");
    if (typeof stack === "string") stacks.push(stack);
    const own = textOf(value);
    const errors = read(value, "errors");
    const inner = [...(Array.isArray(errors) ? errors.slice(0, MAX_PARTS) : []), read(value, "cause")]
      .filter((each) => each !== undefined)
      .map(describe)
      // A wrapper often quotes its cause already.
      .filter(
        (text) => text !== "" && own !== text && !own.endsWith(` ${text}`) && !own.includes(`(${text})`),
      );
    return inner.length > 0 ? `${own}: ${inner.join("; ")}` : own;
  };
  const message = orElse(() => describe(thrown), "a value that cannot be read was thrown");
  return { message: message.slice(0, MAX_MESSAGE), stack: stacks.join("\nCaused by: ").slice(0, MAX_STACK) };
}

function textOf(value: unknown): string {
  if (typeof value !== "object" || value === null) return String(value) || '""';
  const message = read(value, "message");
  const hasMessage = typeof message === "string" && message !== "";
  if (value instanceof Error && hasMessage) return message;
  if (!(value instanceof Error || hasMessage)) return brief(value);
  const codes = CODES.filter((key) => read(value, key) !== undefined).map(
    (key) => `${key} ${brief(read(value, key))}`,
  );
  const text = hasMessage ? message : message ? brief(message) : String(read(value, "name") || "Error");
  return codes.length > 0 ? `${text} (${codes.join(", ")})` : text;
}

function brief(value: unknown): string {
  return inspect(value, { depth: 2, breakLength: Number.POSITIVE_INFINITY, maxStringLength: MAX_MESSAGE });
}

function read(value: unknown, key: string): unknown {
  return typeof value === "object" && value !== null
    ? orElse(() => Reflect.get(value, key), undefined)
    : undefined;
}

function orElse<T>(attempt: () => T, fallback: T): T {
  try {
    return attempt();
  } catch {
    return fallback;
  }
}
