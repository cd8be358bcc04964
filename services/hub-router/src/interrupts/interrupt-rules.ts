// What an interrupt discards, worked out from the run's record.
import { create } from "@bufbuild/protobuf";
import type { InterruptMark } from "@weir/packet";
import {
  type InterruptOrigin,
  type StepInterrupt,
  StepInterruptSchema,
  type StoryRunRecord,
} from "@weir/proto/weir/v1/story_run_record";
import type { PacketOrigin } from "../inbox/mark-seen.ts";
import type { RoutingOutcome } from "../routing/routing-outcome.ts";
import { isSource, type PlannedStep } from "../routing/routing-plan.ts";

/** The record's interrupts after one more, or undefined if they hold this request already. */
export function withInterrupt(
  { interrupts }: StoryRunRecord,
  steps: readonly string[],
  origin: InterruptOrigin,
): StepInterrupt[] | undefined {
  const isRepeat = ({ step, producer, request }: InterruptOrigin): boolean =>
    step === origin.step && producer === origin.producer && request >= origin.request;
  if (origin.request > 0n && interrupts.some(({ origins }) => origins.some(isRepeat))) return undefined;
  const number = Math.max(0, ...interrupts.map((each) => each.number)) + 1;
  const named = [...new Set(steps)].map((step) => {
    const earlier = interrupts.find((each) => each.step === step)?.origins ?? [];
    const origins = [...earlier.filter((each) => each.step !== origin.step), origin];
    return create(StepInterruptSchema, { step, number, origins });
  });
  return [...interrupts.filter(({ step }) => !steps.includes(step)), ...named];
}

/** The cuts that a step's inbox must have had, oldest first. A signal that is queued is sent in any case. */
export function cutsDue(record: StoryRunRecord, step: PlannedStep): InterruptMark[] {
  if (step.step.type === "signal") return [];
  const own = { sender: "", number: interruptOf(record, step)?.number ?? 0 };
  const ofSenders = step.producers.map((sender) => ({
    sender: sender.id,
    number: outputCutAt(record, sender),
  }));
  return [own, ...ofSenders].filter(({ number }) => number > 0).sort((a, b) => a.number - b.number);
}

/** Drops a delivery that an interrupt has overtaken on its way, and lets a later interrupt find any other. */
export function subjectToInterrupts(
  record: StoryRunRecord,
  origin: PacketOrigin,
  sender: PlannedStep,
  outcome: RoutingOutcome,
): RoutingOutcome {
  if (outcome.kind !== "queued") return outcome;
  const { to } = outcome;
  if (record.interrupts.length > 0 && isOvertaken(record, origin, sender, to))
    return { to, kind: "dropped", reason: "interrupted" };
  outcome.draft.sender = sender.id;
  return outcome;
}

/** Whether the packet was sent before its sender was told of an interrupt, or before it asked for one of `to`. */
function isOvertaken(
  record: StoryRunRecord,
  origin: PacketOrigin,
  sender: PlannedStep,
  to: PlannedStep,
): boolean {
  if (origin.interruptHeard !== undefined && origin.interruptHeard < outputCutAt(record, sender)) return true;
  const asked = interruptOf(record, to)?.origins.find(({ step }) => step === origin.step);
  return asked?.producer === origin.producer && origin.number <= asked.sent;
}

/**
 * The latest interrupt that discarded what the step had sent, or 0. A source that gets replies is a person on a call, who
 * is named so as to hear no more. What they say is the very reason for the interrupt, and is kept.
 */
function outputCutAt(record: StoryRunRecord, step: PlannedStep): number {
  const number = interruptOf(record, step)?.number ?? 0;
  return number > 0 && isSource(step) && step.producers.length > 0 ? 0 : number;
}

function interruptOf({ interrupts }: StoryRunRecord, { id }: PlannedStep): StepInterrupt | undefined {
  return interrupts.find(({ step }) => step === id);
}
