import { context, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import type { Signal } from "@weir/proto/weir/v1/stream";
import { contextOf, isTracing, startSpan, traceparentOf } from "@weir/telemetry/spans";
import { runTurn, type TurnOutcome } from "./run-turn.ts";
import type { TurnStart } from "./turn-context.ts";

/** Calls `runTurn`. If this process traces, it does so in a span whose parent is the signal's span. */
export function runTracedTurn(
  start: TurnStart,
  signal: Signal | undefined,
  lost: AbortSignal,
): Promise<TurnOutcome> {
  return isTracing() ? runInSpan(start, signal, lost) : runTurn(start, signal, lost);
}

async function runInSpan(
  start: TurnStart,
  signal: Signal | undefined,
  lost: AbortSignal,
): Promise<TurnOutcome> {
  const attributes = {
    "weir.stream": start.step.stream,
    "weir.run": start.runId,
    "weir.step": start.step.name,
    "weir.signal.id": signal?.id,
    "weir.signal.type": signal?.type,
  };
  const parent = contextOf(signal?.traceparent);
  const span = startSpan("weir.turn", { kind: SpanKind.CONSUMER, attributes }, parent);
  const outcome = await context.with(trace.setSpan(parent, span), () => runTurn(start, signal, lost));
  // The span does not get the error's own text, which may quote a payload or a secret.
  if ("failure" in outcome) {
    const message = outcome.failure.invalidPayload ? "the payload is invalid" : "the turn failed";
    span.setStatus({ code: SpanStatusCode.ERROR, message });
  } else {
    outcome.effects.traceparent = traceparentOf(span) ?? "";
  }
  span.end();
  return outcome;
}
