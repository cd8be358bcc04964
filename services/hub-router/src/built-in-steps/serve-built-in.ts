import { Code, ConnectError } from "@connectrpc/connect";
import { isCut, isGone, readBatches } from "@weir/packet-log";
import type { Delivery } from "@weir/proto/weir/v1/packet_log";
import { messageOf } from "@weir/tasks";
import { TemplateError } from "@weir/template";
import { PacketView } from "../routing/packet-view.ts";
import { isHeld } from "../routing/readiness-hooks.ts";
import type { PlannedStep } from "../routing/routing-plan.ts";
import type { StoryRunState } from "../run/story-run-state.ts";
import type { ProducerCredits } from "../sessions/producer-credits.ts";

/** Refusals that the same packet would meet again. */
const PERMANENT_ERRORS = [Code.InvalidArgument, Code.NotFound, Code.AlreadyExists, Code.ResourceExhausted];

/** Does a step's work on one packet, which was queued at `time`. It runs again for that packet after a crash. */
export type BuiltInHandler = (
  step: PlannedStep,
  delivery: Delivery,
  time: Date,
  signal: AbortSignal,
) => Promise<void>;

/**
 * Serves a step that Weir runs itself, as an engram would: reads `owner`'s inbox in order, calls `work` on each
 * packet, and acknowledges it.
 */
export async function serveBuiltIn(
  run: StoryRunState,
  credits: ProducerCredits,
  owner: PlannedStep,
  work: BuiltInHandler,
  signal: AbortSignal,
): Promise<void> {
  const inbox = run.inboxOf(owner);
  // The inbox has reported any batch that cannot be read, when it was loaded.
  for await (const { batch, message } of readBatches(
    inbox.log.follow(inbox.start, signal),
    () => undefined,
  )) {
    for (const delivery of batch.deliveries) {
      const step = run.plan.steps.get(delivery.step) ?? owner;
      if (isGone(delivery, inbox.cursor) || isCut(delivery, inbox.cursor.cuts)) continue;
      if (!(await run.changed.until(() => !isHeld(step, run.record), signal))) return;
      if (isReadable(run, step, delivery)) await work(step, delivery, new Date(message.time), signal);
      if (signal.aborted) return;
      inbox.acknowledge(delivery.ordinal);
      credits.onInboxShrunk();
    }
  }
}

/** Counts a drop at `step` for a packet that cannot be decoded. */
function isReadable(run: StoryRunState, step: PlannedStep, { packet }: Delivery): boolean {
  try {
    return new PacketView(packet).content !== undefined;
  } catch (error) {
    run.counts.drop(step.id, "unreadable", messageOf(error));
    return false;
  }
}

/** Runs `action`. If it can never succeed for this packet, counts a drop at `step` and returns false. */
export async function dropOnPermanentError(
  run: StoryRunState,
  step: PlannedStep,
  action: () => Promise<unknown>,
): Promise<boolean> {
  try {
    await action();
    return true;
  } catch (error) {
    if (error instanceof TemplateError) run.counts.drop(step.id, "template_error", error.message);
    else if (error instanceof ConnectError && PERMANENT_ERRORS.includes(error.code))
      run.counts.drop(step.id, "refused", error.rawMessage);
    else throw error;
    return false;
  }
}
