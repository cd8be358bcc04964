import { type Attributes, context, type Span, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { readTraceparent, replaceTraceparent } from "@weir/packet";
import { contextOf, isTracing, startSpan, traceIdOf, traceparentOf } from "@weir/telemetry/spans";
import { PacketView } from "../routing/packet-view.ts";
import type { RoutingOutcome } from "../routing/routing-outcome.ts";
import type { PlannedStep } from "../routing/routing-plan.ts";
import type { StoryRunState } from "../run/story-run-state.ts";

type Tracing = PlannedStep["settings"]["observability"]["tracing"];

/** Undefined unless the packet is part of a trace that the hub records. */
export function startRouteSpan(
  run: StoryRunState,
  sender: PlannedStep,
  view: PacketView,
  storedAt: number,
): Span | undefined {
  const traceparent = isTracing() ? readTraceparent(view.bytes) : undefined;
  return traceparent ? start("weir.route", SpanKind.CONSUMER, run, sender, traceparent, storedAt) : undefined;
}

export function startSignalSpan(
  run: StoryRunState,
  step: PlannedStep,
  traceparent: string,
  queuedAt: number,
): Span | undefined {
  return isTracing() ? start("weir.signal", SpanKind.PRODUCER, run, step, traceparent, queuedAt) : undefined;
}

/** Routes the packet as a child of `span`, which then ends and says what became of it at each step. */
export function routeInSpan(
  span: Span,
  view: PacketView,
  route: (view: PacketView) => readonly RoutingOutcome[],
): void {
  const child = new PacketView(replaceTraceparent(view.bytes, traceparentOf(span) ?? ""));
  const outcomes = context.with(trace.setSpan(context.active(), span), () => route(child));
  span.setAttributes(describe(outcomes));
  // The reason alone, since a template's error may quote the packet.
  const reasons = outcomes.flatMap((outcome) => (outcome.kind === "dropped" ? [outcome.reason] : []));
  if (reasons.length > 0) span.setStatus({ code: SpanStatusCode.ERROR, message: reasons.join(", ") });
  span.end();
}

/** Samples by the trace id, so that every step, replica and repeat makes the same decision for one trace. */
export function isSampled({ enabled, samplePolicy, sampleRate = 100 }: Tracing, traceId: string): boolean {
  if (!enabled || samplePolicy === "never") return false;
  return samplePolicy === "always" || Number.parseInt(traceId.slice(-8), 16) / 2 ** 32 < sampleRate / 100;
}

function start(
  name: string,
  kind: SpanKind,
  run: StoryRunState,
  step: PlannedStep,
  traceparent: string,
  since: number,
): Span | undefined {
  const traceId = traceIdOf(traceparent);
  if (!traceId || !isSampled(step.settings.observability.tracing, traceId)) return undefined;
  const attributes = {
    "weir.namespace": run.name.namespace,
    "weir.run": run.name.name,
    "weir.step": step.id,
  };
  const span = startSpan(name, { kind, attributes, startTime: new Date(since) }, contextOf(traceparent));
  return span.isRecording() ? span : undefined;
}

function describe(outcomes: readonly RoutingOutcome[]): Attributes {
  const steps: Record<string, string[]> = {};
  for (const { kind, to } of outcomes) steps[`weir.${kind}`] = [...(steps[`weir.${kind}`] ?? []), to.id];
  return steps;
}
