import { type Context, context, SpanStatusCode, trace } from "@opentelemetry/api";
import type { Hook } from "./hook.ts";
import type { Outcome } from "./outcome.ts";
import type { Occasion } from "./request.ts";

/** Which try of an execution this is, from 1, and when the first began. */
export interface Attempt {
  number: number;
  firstStartedAt: number;
}

/**
 * Records an execution that has just ended. The span is made afterwards, because its tries may have been made by
 * several processes. `HookEngine.try` calls this for a last try; a host does for an execution that it cuts off.
 */
export function recordHookSpan(hook: Hook, occasion: Occasion, attempt: Attempt, outcome: Outcome): void {
  const endedAt = Date.now();
  const attributes = {
    "hook.name": hook.name,
    "hook.event": occasion.variables.event.get("EVENT"),
    "hook.action": hook.action.type,
    "hook.status": outcome.kind === "success" ? "success" : "failure",
    "hook.duration_ms": endedAt - attempt.firstStartedAt,
    "hook.tries": attempt.number,
    "http.response.status_code": outcome.status,
  };
  const span = trace
    .getTracer("weir")
    .startSpan(
      "agent.lifecycle_hook",
      { startTime: new Date(attempt.firstStartedAt), attributes },
      parentOf(occasion),
    );
  span.setStatus(
    outcome.kind === "success"
      ? { code: SpanStatusCode.OK }
      : { code: SpanStatusCode.ERROR, message: outcome.cause },
  );
  span.end(new Date(endedAt));
}

function parentOf({ traceparent = "" }: Occasion): Context {
  const [, traceId, spanId, flags] =
    /^[\da-f]{2}-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})$/.exec(traceparent) ?? [];
  if (!traceId || !spanId || !flags) return context.active();
  return trace.setSpanContext(context.active(), {
    traceId,
    spanId,
    traceFlags: Number.parseInt(flags, 16),
    isRemote: true,
  });
}
