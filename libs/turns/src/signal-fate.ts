import { create } from "@bufbuild/protobuf";
import type { StreamRunRecord, Subscription } from "@weir/proto/weir/v1/checkpoint";
import { SignalFate, type StepFate, StepFateSchema } from "@weir/proto/weir/v1/stream";
import type { StepDefinition } from "@weir/proto/weir/v1/worker";
import { subscriptionsOf } from "./cancel-run.ts";
import { isOtherNamespace } from "./namespace.ts";
import { holds, wasTaken } from "./plan-turns.ts";
import { isCompleted } from "./run-status.ts";
import { isLive, scannedTo } from "./subscription.ts";
import { hadTurn, historyOf, type SignalPlace } from "./turn-history.ts";

/** Where steps differ, the first of these that any has stands for the run: what needs attention comes first. */
const PRECEDENCE = [
  SignalFate.DEAD_LETTERED,
  SignalFate.WAITING,
  SignalFate.HELD,
  SignalFate.HANDLED,
  SignalFate.UNSPECIFIED,
];

export interface FatedSignal extends SignalPlace {
  /** The namespace that it belongs to, if any. */
  namespace?: string;
  /** The one step that it is for, if it is a redriven dead letter. */
  redrivenTo?: string;
}

export interface Fate {
  fate: SignalFate;
  steps: StepFate[];
}

/**
 * Tells what has become of a run's signals. The turns that were taken come from the steps' histories, so no
 * deploy changes them. `definitions` only say which steps the other signals are for.
 */
export function fatesIn(
  record: StreamRunRecord,
  definitions: readonly StepDefinition[],
): (signal: FatedSignal) => Fate {
  const typesOf = new Map(definitions.map(({ name, signalTypes }) => [name, new Set(signalTypes)]));
  const subscriptions = subscriptionsOf(record, [...typesOf.keys()]);
  const readTo = Math.max(0, ...subscriptions.map(scannedTo));
  const ending = record.cancelReason === undefined ? SignalFate.RUN_COMPLETED : SignalFate.RUN_CANCELLED;
  return (signal) => {
    if (isOtherNamespace(record.namespace, signal.namespace)) return { fate: SignalFate.REFUSED, steps: [] };
    const steps = subscriptions.flatMap((subscription) => {
      const { step } = subscription;
      if (signal.redrivenTo && signal.redrivenTo !== step) return [];
      const fate = fateAt(subscription, signal, typesOf.get(step)?.has(signal.type) ?? false);
      return fate === undefined ? [] : [create(StepFateSchema, { step, fate })];
    });
    const fate = PRECEDENCE.find((each) => steps.some((step) => step.fate === each));
    if (fate !== undefined) return { fate, steps };
    if (isCompleted(record) && signal.sequence > readTo) return { fate: ending, steps: [] };
    if (steps.length > 0) return { fate: SignalFate.STEP_ENDED, steps };
    // A run without steps keeps every signal for the first step that is registered.
    return { fate: subscriptions.length === 0 ? SignalFate.WAITING : SignalFate.UNWANTED, steps };
  };
}

/** Undefined if the signal was not for this step. */
function fateAt(subscription: Subscription, signal: SignalPlace, isWanted: boolean): SignalFate | undefined {
  const { progress } = subscription;
  const history = historyOf(progress);
  const isKnown = signal.sequence > history.knownAfter;
  if (isKnown && hadTurn(history, signal))
    return history.deadLettered.includes(signal.sequence) ? SignalFate.DEAD_LETTERED : SignalFate.HANDLED;
  if (signal.sequence <= (progress?.cursor?.sequence ?? 0n) || (progress && wasTaken(progress, signal)))
    return isKnown ? undefined : SignalFate.UNSPECIFIED;
  if (!isWanted) return undefined;
  if (!isLive(subscription)) return SignalFate.STEP_ENDED;
  return holds(subscription, signal.type) ? SignalFate.HELD : SignalFate.WAITING;
}
