// The SDK imports this file, so it uses nothing but the OpenTelemetry API.
import {
  type Context,
  isSpanContextValid,
  ProxyTracerProvider,
  ROOT_CONTEXT,
  type Span,
  type SpanOptions,
  trace,
} from "@opentelemetry/api";

const TRACER = "weir";
const TRACEPARENT = /^[\da-f]{2}-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})$/;

/** Whether this process has an OpenTelemetry SDK. Without one it allocates nothing, so a hot path may ask. */
export function isTracing(): boolean {
  const provider = trace.getTracerProvider();
  return !(provider instanceof ProxyTracerProvider) || provider.getDelegateTracer(TRACER) !== undefined;
}

export function startSpan(name: string, options: SpanOptions, parent: Context): Span {
  return trace.getTracer(TRACER).startSpan(name, options, parent);
}

/** The context that a W3C `traceparent` names, or `otherwise` if it names none. */
export function contextOf(traceparent: string | undefined, otherwise: Context = ROOT_CONTEXT): Context {
  const [, traceId, spanId, flags] = TRACEPARENT.exec(traceparent ?? "") ?? [];
  if (!traceId || !spanId || !flags) return otherwise;
  const traceFlags = Number.parseInt(flags, 16);
  return trace.setSpanContext(otherwise, { traceId, spanId, traceFlags, isRemote: true });
}

/** Always in the W3C form, whichever propagator is registered: it is the one that Weir stores. */
export function traceparentOf(span: Span | undefined): string | undefined {
  const ids = span?.spanContext();
  if (!ids || !isSpanContextValid(ids)) return undefined;
  return `00-${ids.traceId}-${ids.spanId}-${ids.traceFlags.toString(16).padStart(2, "0")}`;
}

export function activeTraceparent(): string | undefined {
  return traceparentOf(trace.getActiveSpan());
}

export function traceIdOf(traceparent: string | undefined): string | undefined {
  return TRACEPARENT.exec(traceparent ?? "")?.[1];
}
