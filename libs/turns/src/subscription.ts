import { create } from "@bufbuild/protobuf";
import { type LogPosition, type Subscription, SubscriptionSchema } from "@weir/proto/weir/v1/checkpoint";
import { StepStatus } from "@weir/proto/weir/v1/stream";

/** Whether the step can still run. */
export function isLive({ state }: Pick<Subscription, "state">): boolean {
  return state?.status === StepStatus.WAITING || state?.status === StepStatus.SUSPENDED;
}

/** The sequence after which the subscription reads on. */
export function scannedTo({ progress }: Subscription): number {
  return Number(progress?.scanned?.sequence ?? 0);
}

/**
 * A run's subscriptions, with a new one for each step that it lacks. A completed run gains none.
 * `origin` is where the log begins, if it was trimmed.
 */
export function joinSteps(
  subscriptions: readonly Subscription[],
  steps: readonly string[],
  origin?: LogPosition,
): Subscription[] {
  if (subscriptions.length > 0 && !subscriptions.some(isLive)) return [...subscriptions];
  const joining = steps
    .filter((step) => !subscriptions.some((subscription) => subscription.step === step))
    .map((step) =>
      create(SubscriptionSchema, {
        step,
        state: { status: StepStatus.WAITING },
        progress: origin && { cursor: origin, scanned: origin, history: {} },
      }),
    );
  return [...subscriptions, ...joining];
}
