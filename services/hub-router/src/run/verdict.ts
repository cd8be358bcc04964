import { type Timestamp, timestampMs } from "@bufbuild/protobuf/wkt";
import { SessionState, StoryRunPhase } from "@weir/proto/weir/v1/story_run";
import type { StoryRunRecord } from "@weir/proto/weir/v1/story_run_record";
import type { Plan } from "../routing/plan.ts";
import { sessionOf } from "../routing/readiness.ts";

/** How long a run with no engram connected waits for one, in milliseconds. */
export interface Patience {
  /** After every engram has closed its stream. One that is being restarted comes back within this. */
  leftMs: number;
  /** After one was lost, or never came. */
  lostMs: number;
  /** While at_least_once packets wait for an engram, or none has ever connected. */
  owedMs: number;
}

export const DEFAULT_PATIENCE: Patience = { leftMs: 30_000, lostMs: 600_000, owedMs: 24 * 3_600_000 };
const DEFAULT_GRACE_MS = 10_000;

export interface Situation {
  now: number;
  /** When this hub took the run up. Engrams could not connect while no hub had it. */
  loadedAt: number;
  /** Packets wait that must not be lost. */
  owed: boolean;
  /** Nothing waits that could be delivered now. */
  drained: boolean;
  /** A connected step may still be working, with no receipt to tell. */
  unaccounted: boolean;
  /** Moves the start of a wait later by the time for which the hub was stalled since. */
  skipStalls(start: number): number;
}

export interface Ending {
  /** In Unix milliseconds. */
  time: number;
  phase: StoryRunPhase;
  reason: string;
}

/** How the run ends and when, unless something happens first. Undefined if only an event can end it. */
export function nextEnding(
  plan: Plan,
  record: StoryRunRecord,
  situation: Situation,
  patience: Patience,
): Ending | undefined {
  if (record.cancelTime) return afterCancel(plan, record, situation);
  const deserted = afterDesertion(plan, record, situation, patience);
  const { timeoutMs } = plan.story;
  if (!timeoutMs) return deserted;
  const time = millis(record.startTime) + timeoutMs;
  if (deserted && deserted.time < time && situation.now < time) return deserted;
  return { time, phase: StoryRunPhase.TIMEOUT, reason: "it reached policy.timeouts.story" };
}

function afterCancel({ story }: Plan, record: StoryRunRecord, situation: Situation): Ending {
  const { drained, unaccounted, skipStalls } = situation;
  const time = skipStalls(millis(record.cancelTime)) + (story.gracefulShutdownMs ?? DEFAULT_GRACE_MS);
  if (!drained) {
    const reason = "it was cancelled, and its steps did not finish their packets in time";
    return { time, phase: StoryRunPhase.CANCELED, reason };
  }
  const asksForTime = story.gracefulShutdownMs !== undefined && unaccounted;
  return { time: asksForTime ? time : 0, phase: StoryRunPhase.FINISHED, reason: "it was cancelled" };
}

/** The ending of a run that has no engram connected. */
function afterDesertion(
  plan: Plan,
  record: StoryRunRecord,
  { loadedAt, owed, skipStalls }: Situation,
  patience: Patience,
): Ending | undefined {
  const sessions = [...plan.steps.values()]
    .filter(({ step }) => step.type === "engram")
    .map(({ id }) => sessionOf(record, id));
  if (sessions.some((session) => session?.state === SessionState.CONNECTED)) return undefined;
  const since = Math.max(millis(record.startTime), ...sessions.map((session) => millis(session?.time)));
  const pending = record.phase === StoryRunPhase.PENDING;
  const left = !owed && !pending && sessions.every((session) => session?.state === SessionState.LEFT);
  const wait = owed || pending ? patience.owedMs : left ? patience.leftMs : patience.lostMs;
  // After an outage, engrams get a short wait of their own to come back in.
  const time = Math.max(skipStalls(since) + wait, skipStalls(loadedAt) + Math.min(wait, patience.lostMs));
  if (left) return { time, phase: StoryRunPhase.SUCCEEDED, reason: "every engram has left" };
  const reason = pending ? "no engram connected" : "TopologyTerminated: no engram came back";
  return { time, phase: StoryRunPhase.FAILED, reason };
}

function millis(time: Timestamp | undefined): number {
  return time ? timestampMs(time) : 0;
}
