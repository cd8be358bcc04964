import { context, type Span, SpanKind, SpanStatusCode } from "@opentelemetry/api";
import { contextOf, startSpan } from "@weir/telemetry/spans";
import type { Hook } from "../definition/hook.ts";
import type { HookInvocation } from "./hook-invocation.ts";
import type { Outcome } from "./outcome.ts";

/** Which try of an execution this is, from 1, and when the first began. */
export interface Attempt {
  number: number;
  firstStartedAt: number;
}

/**
 * An execution's tries may be made by several processes, and none knows beforehand that its try is the last. So each
 * try starts a span that reaches back to the first, and only the last try ends its span.
 */
export function startHookSpan(hook: Hook, invocation: HookInvocation, attempt: Attempt): Span {
  const attributes = {
    "hook.name": hook.name,
    "hook.event": invocation.variables.event.get("EVENT"),
    "hook.action": hook.action.type,
    "hook.tries": attempt.number,
    "weir.run": invocation.variables.event.get("RUN_ID"),
  };
  return startSpan(
    "agent.lifecycle_hook",
    { kind: SpanKind.CLIENT, startTime: new Date(attempt.firstStartedAt), attributes },
    contextOf(invocation.traceparent, context.active()),
  );
}

export function endHookSpan(span: Span, attempt: Attempt, outcome: Outcome): void {
  const endedAt = Date.now();
  span.setAttributes({
    "hook.status": outcome.kind === "success" ? "success" : "failure",
    "hook.duration_ms": endedAt - attempt.firstStartedAt,
    "http.response.status_code": outcome.status,
  });
  span.setStatus(
    outcome.kind === "success"
      ? { code: SpanStatusCode.OK }
      : { code: SpanStatusCode.ERROR, message: outcome.cause },
  );
  span.end(new Date(endedAt));
}

/** For a host that cuts an execution off, so that it has no last try. */
export function recordHookSpan(
  hook: Hook,
  invocation: HookInvocation,
  attempt: Attempt,
  outcome: Outcome,
): void {
  endHookSpan(startHookSpan(hook, invocation, attempt), attempt, outcome);
}
