import { create } from "@bufbuild/protobuf";
import { type Subscription, SubscriptionSchema } from "@weir/proto/weir/v1/checkpoint";
import { StepStatus } from "@weir/proto/weir/v1/stream";

/** Whether the step can still run. */
export function isLive({ state }: Subscription): boolean {
  return state?.status === StepStatus.WAITING || state?.status === StepStatus.SUSPENDED;
}

/** The sequence after which the subscription reads on. */
export function scannedTo({ progress }: Subscription): number {
  return Number(progress?.scanned?.sequence ?? 0);
}

/** A run's subscriptions, with a new one for each step that it lacks. A completed run gains none. */
export function joinSteps(subscriptions: readonly Subscription[], steps: readonly string[]): Subscription[] {
  if (subscriptions.length > 0 && !subscriptions.some(isLive)) return [...subscriptions];
  const joining = steps
    .filter((step) => !subscriptions.some((subscription) => subscription.step === step))
    .map((step) => create(SubscriptionSchema, { step, state: { status: StepStatus.WAITING } }));
  return [...subscriptions, ...joining];
}
