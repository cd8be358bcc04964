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
}

export interface Verdict {
  phase: StoryRunPhase;
  reason: string;
}

/** How the run ends, if it ends now. */
export function verdictOn(
  plan: Plan,
  record: StoryRunRecord,
  situation: Situation,
  patience: Patience,
): Verdict | undefined {
  const { now, loadedAt, owed, drained, unaccounted } = situation;
  const { timeoutMs, gracefulShutdownMs } = plan.story;
  if (record.cancelTime) {
    const overdue = now - millis(record.cancelTime) >= (gracefulShutdownMs ?? DEFAULT_GRACE_MS);
    const asksForTime = gracefulShutdownMs !== undefined && unaccounted;
    if (drained && (overdue || !asksForTime))
      return { phase: StoryRunPhase.FINISHED, reason: "it was cancelled" };
    if (!overdue) return undefined;
    return {
      phase: StoryRunPhase.CANCELED,
      reason: "it was cancelled, and its steps did not finish their packets in time",
    };
  }
  if (timeoutMs && now - millis(record.startTime) >= timeoutMs) {
    return { phase: StoryRunPhase.TIMEOUT, reason: "it reached policy.timeouts.story" };
  }

  const sessions = [...plan.steps.values()]
    .filter(({ step }) => step.type === "engram")
    .map(({ id }) => sessionOf(record, id));
  if (sessions.some((session) => session?.state === SessionState.CONNECTED)) return undefined;
  const since = Math.max(millis(record.startTime), ...sessions.map((session) => millis(session?.time)));
  const pending = record.phase === StoryRunPhase.PENDING;
  const left = !owed && !pending && sessions.every((session) => session?.state === SessionState.LEFT);
  const wait = owed || pending ? patience.owedMs : left ? patience.leftMs : patience.lostMs;
  // After an outage, engrams get a short wait of their own to come back in.
  if (now - since < wait || now - loadedAt < Math.min(wait, patience.lostMs)) return undefined;
  if (left) return { phase: StoryRunPhase.SUCCEEDED, reason: "every engram has left" };
  return {
    phase: StoryRunPhase.FAILED,
    reason: pending ? "no engram connected" : "TopologyTerminated: no engram came back",
  };
}

function millis(time: Timestamp | undefined): number {
  return time ? timestampMs(time) : 0;
}
