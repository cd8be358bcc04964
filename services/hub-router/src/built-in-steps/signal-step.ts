import { SpanStatusCode } from "@opentelemetry/api";
import { publishSignal, validTraceparent } from "@weir/broker";
import { payloadJsonOf } from "@weir/packet";
import { traceparentOf } from "@weir/telemetry/spans";
import { startSignalSpan } from "../observe/spans.ts";
import { PacketView } from "../routing/packet-view.ts";
import type { PlannedStep } from "../routing/routing-plan.ts";
import type { StoryRunState } from "../run/story-run-state.ts";
import { type BuiltInHandler, dropOnPermanentError } from "./serve-built-in.ts";

export function signalAddress({ config }: PlannedStep): { stream: string; type: string } {
  return { stream: String(config?.stream ?? ""), type: String(config?.type ?? "") };
}

/**
 * Turns what reaches the run's `type: signal` steps into signals. The inbox has dropped repeated
 * packets already, and a delivery's ordinal makes the signal's id, so a restart adds no signal either.
 */
export function signalStep(run: StoryRunState): BuiltInHandler {
  return async (step, delivery, time) => {
    const { packet } = new PacketView(delivery.packet);
    const { metadata } = packet;
    const parent = validTraceparent(metadata.traceparent);
    const span = startSignalSpan(run, step, parent, time.getTime());
    const outgoing = {
      ...signalAddress(step),
      id: `${run.record.uid}:${delivery.ordinal}`,
      issuedAt: time.getTime(),
      runId: run.name.name,
      payload: Buffer.from(payloadJsonOf(packet)),
      namespace: run.name.namespace,
      sourceRunId: run.name.name,
      sourceNamespace: run.name.namespace,
      sourceStep: step.id,
      traceparent: traceparentOf(span) ?? parent,
    };
    span?.setAttributes({
      "weir.stream": outgoing.stream,
      "weir.signal.type": outgoing.type,
      "weir.signal.id": outgoing.id,
    });
    let published = false;
    try {
      published = await dropOnPermanentError(run, step, () => publishSignal(run.context.broker, outgoing));
    } finally {
      if (!published) span?.setStatus({ code: SpanStatusCode.ERROR, message: "the signal was not stored" });
      span?.end();
    }
  };
}
