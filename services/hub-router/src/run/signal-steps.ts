import { Code, ConnectError } from "@connectrpc/connect";
import { follow, republishSignal } from "@weir/broker";
import { isGone, readBatches } from "@weir/packet-log";
import type { Delivery } from "@weir/proto/weir/v1/packet_log";
import { PacketView } from "../routing/packet-view.ts";
import { type PlannedStep, SIGNALS_INBOX } from "../routing/plan.ts";
import { isHeld } from "../routing/readiness.ts";
import type { Credits } from "./credits.ts";
import type { Run } from "./run.ts";

export function signalAddress({ config }: PlannedStep): { stream: string; type: string } {
  return { stream: String(config?.stream ?? ""), type: String(config?.type ?? "") };
}

/**
 * Turns what reaches the run's `type: signal` steps into signals. The inbox has dropped repeated
 * packets already, and a delivery's ordinal makes the signal's id, so a restart adds no signal either.
 */
export async function relaySignals(run: Run, credits: Credits, signal: AbortSignal): Promise<void> {
  const inbox = run.inboxes.get(SIGNALS_INBOX);
  if (!inbox) return;
  const range = { stream: inbox.log.address.stream, filter: inbox.log.address.subject, from: inbox.start };
  for await (const { batch, message } of readBatches(follow(run.context.broker, range, signal))) {
    for (const delivery of batch.deliveries) {
      const step = run.plan.steps.get(delivery.step);
      if (!step || isGone(delivery, inbox.cursor)) continue;
      if (!(await run.changed.until(() => !isHeld(step, run.record), signal))) return;
      await relay(run, step, delivery, new Date(message.time), signal);
      inbox.acknowledge(delivery.ordinal);
    }
    credits.onRoom();
  }
}

async function relay(
  run: Run,
  step: PlannedStep,
  delivery: Delivery,
  since: Date,
  signal: AbortSignal,
): Promise<void> {
  const { payload = {}, metadata } = new PacketView(delivery.packet).packet;
  const outgoing = {
    ...signalAddress(step),
    id: `${run.record.uid}:${delivery.ordinal}`,
    runId: run.name.name,
    payload: Buffer.from(JSON.stringify(payload)),
    sourceRunId: run.name.name,
    traceparent: /^[\da-f-]+$/.exec(metadata.traceparent ?? "")?.[0],
  };
  try {
    await republishSignal(run.context.broker, outgoing, since, signal);
  } catch (error) {
    if (!(error instanceof ConnectError && error.code === Code.InvalidArgument)) throw error;
    run.drops.count(step.id, "invalid_signal", error.rawMessage);
  }
}
