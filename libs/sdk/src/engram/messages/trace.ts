import { context, SpanKind } from "@opentelemetry/api";
import { activeTraceparent, isTracing, startSpan, traceIdOf, traceparentOf } from "@weir/telemetry/spans";
import type { EngramContext, Message } from "./message.ts";

export type Sender = Pick<EngramContext, "namespace" | "run" | "step">;

/** The span that a message goes out under: the active one, unless the message is passed on from another trace. */
export function parentOf({ metadata }: Message): string | undefined {
  const given = metadata?.traceparent;
  const active = activeTraceparent();
  return active && (!given || traceIdOf(given) === traceIdOf(active)) ? active : given;
}

/**
 * The `traceparent` to send with a message. A message outside any span starts a new trace, unless it is audio
 * or video, where that would make some fifty traces a second.
 */
export function traceSend({ namespace, run, step }: Sender, message: Message): string | undefined {
  if (!isTracing()) return undefined;
  const parent = parentOf(message);
  if (parent || message.audio || message.video) return parent;
  const attributes = { "weir.namespace": namespace, "weir.run": run, "weir.step": step };
  const span = startSpan("weir.send", { kind: SpanKind.PRODUCER, attributes }, context.active());
  span.end();
  return span.spanContext().traceFlags === 0 ? undefined : traceparentOf(span);
}
