import { Code, ConnectError } from "@connectrpc/connect";
import { follow } from "@weir/broker";
import { isGone, readBatches } from "@weir/packet-log";
import type { Delivery } from "@weir/proto/weir/v1/packet_log";
import { TemplateError } from "@weir/template";
import type { PlannedStep } from "../routing/plan.ts";
import { isHeld } from "../routing/readiness.ts";
import type { Credits } from "./credits.ts";
import type { Run } from "./run.ts";

/** Refusals that the same packet would meet again. */
const HOPELESS = [Code.InvalidArgument, Code.NotFound, Code.AlreadyExists, Code.ResourceExhausted];

/** Does a step's work on one packet, which was queued at `time`. It runs again for that packet after a crash. */
export type BuiltIn = (
  step: PlannedStep,
  delivery: Delivery,
  time: Date,
  signal: AbortSignal,
) => Promise<void>;

/** Plays the engram for the steps that Weir runs itself: reads `owner`'s inbox, in order, and acknowledges. */
export async function serveBuiltIn(
  run: Run,
  credits: Credits,
  owner: PlannedStep,
  work: BuiltIn,
  signal: AbortSignal,
): Promise<void> {
  const inbox = run.inboxOf(owner);
  const range = { stream: inbox.log.address.stream, filter: inbox.log.address.subject, from: inbox.start };
  for await (const { batch, message } of readBatches(follow(run.context.broker, range, signal))) {
    for (const delivery of batch.deliveries) {
      const step = run.plan.steps.get(delivery.step) ?? owner;
      if (isGone(delivery, inbox.cursor)) continue;
      if (!(await run.changed.until(() => !isHeld(step, run.record), signal))) return;
      await work(step, delivery, new Date(message.time), signal);
      if (signal.aborted) return;
      inbox.acknowledge(delivery.ordinal);
      credits.onRoom();
    }
  }
}

/** Runs `action`. If it can never succeed for this packet, counts a drop at `step` and returns false. */
export async function unlessHopeless(
  run: Run,
  step: PlannedStep,
  action: () => Promise<unknown>,
): Promise<boolean> {
  try {
    await action();
    return true;
  } catch (error) {
    if (error instanceof TemplateError) run.tally.drop(step.id, "template_error", error.message);
    else if (error instanceof ConnectError && HOPELESS.includes(error.code))
      run.tally.drop(step.id, "refused", error.rawMessage);
    else throw error;
    return false;
  }
}
