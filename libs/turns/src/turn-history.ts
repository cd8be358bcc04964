// A subscription's record of the signals that it has had turns for. It is part of the progress that each
// commit writes anyway, and an ordinary turn only moves the end of a span.
import { create } from "@bufbuild/protobuf";
import {
  type Progress,
  type TurnHistory,
  TurnHistorySchema,
  type TurnSpan,
  TurnSpanSchema,
} from "@weir/proto/weir/v1/checkpoint";
import type { Signal } from "@weir/proto/weir/v1/stream";

/** The histories are in the run's record, which every commit writes and which must fit in one message. */
const STEP_BYTES = 8 * 1024;
const RUN_BYTES = 128 * 1024;
/** Roughly what a sequence takes in the record, and a span beside its type. */
const SEQUENCE_BYTES = 5;
const SPAN_BYTES = 18;

export type SignalPlace = Pick<Signal, "type" | "sequence">;

/** A subscription without a history gets one that begins after all that it has taken or passed over. */
export function historyOf(progress: Progress | undefined): TurnHistory {
  if (progress?.history) return progress.history;
  const sequences = (progress?.taken ?? []).map(({ sequence }) => sequence);
  const knownAfter = sequences.reduce(later, progress?.cursor?.sequence ?? 0n);
  return create(TurnHistorySchema, { knownAfter });
}

/** A step takes the signals of one type in order, so until it passes one over, a single span covers them. */
export function noteTurn(history: TurnHistory, { type, sequence }: SignalPlace): TurnHistory {
  const open = openSpanOf(history, type);
  const spans = open
    ? history.spans.map((span) => (span === open ? { ...span, last: sequence } : span))
    : [...history.spans, create(TurnSpanSchema, { type, first: sequence, last: sequence })];
  return { ...history, spans };
}

/** Notes a signal that the step does not subscribe to. One that it took before a second scan changes nothing. */
export function noteUnwanted(history: TurnHistory, { type, sequence }: SignalPlace): TurnHistory {
  const open = openSpanOf(history, type);
  if (!open || sequence <= open.last) return history;
  return {
    ...history,
    spans: history.spans.map((span) => (span === open ? { ...span, closed: true } : span)),
  };
}

export function noteDeadLetter(history: TurnHistory, sequence: bigint): TurnHistory {
  return { ...history, deadLettered: [...history.deadLettered, sequence] };
}

export function hadTurn({ spans }: TurnHistory, { type, sequence }: SignalPlace): boolean {
  return spans.some((span) => span.type === type && span.first <= sequence && sequence <= span.last);
}

/** Forgets the oldest signals, as far as needed for the history to fit its share in a run of `steps` steps. */
export function withinBudget(history: TurnHistory, steps: number): TurnHistory {
  const { spans, deadLettered } = history;
  const bytesOf = ({ type }: TurnSpan): number => Buffer.byteLength(type) + SPAN_BYTES;
  const bytes = spans.reduce((sum, span) => sum + bytesOf(span), deadLettered.length * SEQUENCE_BYTES);
  let excess = bytes - Math.min(STEP_BYTES, RUN_BYTES / steps);
  if (excess <= 0) return history;
  const oldestFirst = [
    ...spans.map((span) => ({ sequence: span.last, size: bytesOf(span) })),
    ...deadLettered.map((sequence) => ({ sequence, size: SEQUENCE_BYTES })),
  ].toSorted((one, other) => Number(one.sequence - other.sequence));
  let { knownAfter } = history;
  for (const { sequence, size } of oldestFirst) {
    if (excess <= 0) break;
    excess -= size;
    knownAfter = later(knownAfter, sequence);
  }
  return {
    ...history,
    knownAfter,
    spans: spans.filter(({ last }) => last > knownAfter),
    deadLettered: deadLettered.filter((sequence) => sequence > knownAfter),
  };
}

function openSpanOf({ spans }: TurnHistory, type: string): TurnSpan | undefined {
  return spans.find((span) => span.type === type && !span.closed);
}

function later(one: bigint, other: bigint): bigint {
  return one > other ? one : other;
}
