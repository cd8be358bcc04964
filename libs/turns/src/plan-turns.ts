import { create } from "@bufbuild/protobuf";
import {
  type LogPosition,
  LogPositionSchema,
  type Progress,
  ProgressSchema,
  type Subscription,
  TakenSignalSchema,
} from "@weir/proto/weir/v1/checkpoint";
import { type Signal, StepStatus } from "@weir/proto/weir/v1/stream";

/** One message of a run. Without a signal, it is a start mark or a dead letter, and steps pass over it. */
export interface LogEntry {
  sequence: number;
  /** Roughly what it adds to an assignment. */
  bytes: number;
  signal?: Signal;
  /** A dead letter's second delivery, to one step: of the signal, or without one, of the first start. */
  redrive?: { step: string; runSequence: bigint };
}

/** A plan takes its first turn whatever that weighs. */
export interface BatchLimit {
  turns: number;
  bytes: number;
}

export interface Plan {
  /** Each turn's signal, in order; undefined for the first start, which only ever comes first. */
  turns: (Signal | undefined)[];
  /** By the number of turns done, from 0: the progress to commit with them. */
  progressAfter: Progress[];
}

/** A live subscription's next turns among `entries`, which follow its `scanned` position without a gap. */
export function planTurns(
  subscription: Subscription,
  signalTypes: readonly string[],
  entries: readonly LogEntry[],
  limit: BatchLimit,
): Plan {
  const suspended = subscription.state?.status === StepStatus.SUSPENDED;
  const resumeSignals = suspended ? (subscription.state?.resumeSignals ?? []) : [];
  const subscribed = new Set(signalTypes);
  const plan: Plan = { turns: [], progressAfter: [] };
  let progress = subscription.progress ?? create(ProgressSchema);
  let bytes = 0;
  const take = (signal: Signal | undefined): void => {
    plan.progressAfter.push(progress);
    plan.turns.push(signal);
  };

  if (!progress.started) {
    take(undefined);
    progress = { ...progress, started: true };
  }
  for (const entry of entries) {
    const { signal, redrive } = entry;
    const position = positionOf(entry, progress.scanned);
    if (redrive && redrive.step !== subscription.step) {
      progress = passOver(progress, position);
    } else if (redrive && !signal) {
      // A first start wakes nothing, so a suspended step holds it.
      if (suspended) {
        progress = { ...progress, scanned: position };
        continue;
      }
      if (plan.turns.length > 0) break;
      take(undefined);
      progress = passOver(progress, position);
    } else if (!signal || !subscribed.has(signal.type) || wasTaken(progress, signal)) {
      progress = passOver(progress, position);
    } else if (resumeSignals.length > 0 && !resumeSignals.includes(signal.type)) {
      progress = { ...progress, scanned: position };
    } else {
      bytes += entry.bytes;
      if (plan.turns.length > 0 && (plan.turns.length >= limit.turns || bytes > limit.bytes)) break;
      take({ ...signal, runSequence: redrive?.runSequence ?? position.runSequence });
      progress = passOver(isHolding(progress) ? markTaken(progress, signal) : progress, position);
      // What comes next depends on whether this turn leaves the step suspended.
      if (suspended) break;
    }
  }
  plan.progressAfter.push(progress);
  return plan;
}

function positionOf({ sequence, signal, redrive }: LogEntry, previous: LogPosition | undefined): LogPosition {
  // A redriven signal was counted the first time; counting it again would show the other steps a gap.
  const runSequence = (previous?.runSequence ?? 0n) + (signal && !redrive ? 1n : 0n);
  return create(LogPositionSchema, { sequence: BigInt(sequence), runSequence });
}

function isHolding({ cursor, scanned }: Progress): boolean {
  return (scanned?.sequence ?? 0n) > (cursor?.sequence ?? 0n);
}

/** The cursor stays before the first signal that is held. */
function passOver(progress: Progress, position: LogPosition): Progress {
  if (isHolding(progress)) return { ...progress, scanned: position };
  const taken = progress.taken.filter(({ sequence }) => sequence > position.sequence);
  return { ...progress, cursor: position, scanned: position, taken };
}

/** Signals of one type are taken in order, so one sequence for each type stands for any number of them. */
function markTaken(progress: Progress, { type, sequence }: Signal): Progress {
  const others = progress.taken.filter((taken) => taken.type !== type);
  return { ...progress, taken: [...others, create(TakenSignalSchema, { type, sequence })] };
}

function wasTaken({ taken }: Progress, signal: Signal): boolean {
  return taken.some(({ type, sequence }) => type === signal.type && signal.sequence <= sequence);
}
