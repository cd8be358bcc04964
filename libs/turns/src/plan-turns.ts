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
import { historyOf, noteTurn, noteUnwanted, type SignalPlace } from "./turn-history.ts";

/**
 * One message of a run. One without a signal marks the run's start, or is a repeat or a dead letter, and
 * steps pass over it.
 */
export interface LogEntry {
  sequence: number;
  /** Roughly what it adds to an assignment. */
  bytes: number;
  signal?: Signal;
  /** The namespace that the signal belongs to, if any. */
  namespace?: string;
  /** A dead letter's second delivery, to one step: of the signal, or without one, of the first start. */
  redrive?: { step: string; runSequence: bigint };
}

/** Bounds a batch. A plan always takes its first turn, however large, so that no signal is stuck. */
export interface BatchLimit {
  turns: number;
  bytes: number;
}

export interface Plan {
  /** Each turn's signal, in order; undefined for the first start, which only ever comes first. */
  turns: (Signal | undefined)[];
  /** `progressAfter[n]` is the progress to commit once the first `n` turns are done, from 0 to all of them. */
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
  const subscribed = new Set(signalTypes);
  const plan: Plan = { turns: [], progressAfter: [] };
  let progress = subscription.progress ?? create(ProgressSchema);
  if (!progress.history) progress = { ...progress, history: historyOf(progress) };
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
      // A redriven first start is not a signal and cannot resume a step, so a suspended step holds it for
      // later.
      if (suspended) {
        progress = { ...progress, scanned: position };
        continue;
      }
      if (plan.turns.length > 0) break;
      take(undefined);
      progress = passOver(progress, position);
    } else if (!signal || wasTaken(progress, signal)) {
      progress = passOver(progress, position);
    } else if (!subscribed.has(signal.type)) {
      progress = passOver({ ...progress, history: noteUnwanted(historyOf(progress), signal) }, position);
    } else if (holds(subscription, signal.type)) {
      progress = { ...progress, scanned: position };
    } else {
      bytes += entry.bytes;
      if (plan.turns.length > 0 && (plan.turns.length >= limit.turns || bytes > limit.bytes)) break;
      take({ ...signal, runSequence: redrive?.runSequence ?? position.runSequence });
      progress = { ...progress, history: noteTurn(historyOf(progress), signal) };
      progress = passOver(isHolding(progress) ? markTaken(progress, signal) : progress, position);
      // What comes next depends on whether this turn leaves the step suspended.
      if (suspended) break;
    }
  }
  plan.progressAfter.push(progress);
  return plan;
}

/** Whether the step is suspended, and a signal of this type cannot wake it. */
export function holds({ state }: Subscription, type: string): boolean {
  if (state?.status !== StepStatus.SUSPENDED) return false;
  return state.resumeSignals.length > 0 && !state.resumeSignals.includes(type);
}

function positionOf({ sequence, signal, redrive }: LogEntry, previous: LogPosition | undefined): LogPosition {
  // A redriven signal was counted the first time; counting it again would show the other steps a gap.
  const runSequence = (previous?.runSequence ?? 0n) + (signal && !redrive ? 1n : 0n);
  return create(LogPositionSchema, { sequence: BigInt(sequence), runSequence });
}

/** Whether the step has scanned past a signal that it holds: one that it wants, but that cannot wake it yet. */
function isHolding({ cursor, scanned }: Progress): boolean {
  return (scanned?.sequence ?? 0n) > (cursor?.sequence ?? 0n);
}

/** Moves past an entry. While a signal is held only `scanned` moves, and the cursor stays before that signal. */
function passOver(progress: Progress, position: LogPosition): Progress {
  if (isHolding(progress)) return { ...progress, scanned: position };
  const taken = progress.taken.filter(({ sequence }) => sequence > position.sequence);
  return { ...progress, cursor: position, scanned: position, taken };
}

/**
 * Notes a signal that was taken ahead of a held one, so that a second scan does not deliver it again. Signals
 * of one type are taken in order, so the last sequence of each type is enough.
 */
function markTaken(progress: Progress, { type, sequence }: Signal): Progress {
  const others = progress.taken.filter((taken) => taken.type !== type);
  return { ...progress, taken: [...others, create(TakenSignalSchema, { type, sequence })] };
}

export function wasTaken({ taken }: Progress, signal: SignalPlace): boolean {
  return taken.some(({ type, sequence }) => type === signal.type && signal.sequence <= sequence);
}
