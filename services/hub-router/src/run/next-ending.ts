import { type Timestamp, timestampMs } from "@bufbuild/protobuf/wkt";
import { SessionState, StoryRunPhase } from "@weir/proto/weir/v1/story_run";
import type { StoryRunRecord } from "@weir/proto/weir/v1/story_run_record";
import { isSource, type RoutingPlan } from "../routing/routing-plan.ts";
import { ofStep } from "./record/of-step.ts";

/** How long a run with no engram connected waits for one, in milliseconds. */
export interface IdleTimeouts {
  /** After every engram has closed its stream. One that is being restarted comes back within this. */
  leftMs: number;
  /** After one was lost, or never came. */
  lostMs: number;
  /** While at_least_once packets wait for an engram, or none has ever connected. */
  owedMs: number;
  /** For the caller of a run whose other steps take up room on workers. */
  noCallerMs: number;
}

export const DEFAULT_IDLE_TIMEOUTS: IdleTimeouts = {
  leftMs: 30_000,
  lostMs: 600_000,
  owedMs: 24 * 3_600_000,
  noCallerMs: 120_000,
};
const DEFAULT_GRACE_MS = 10_000;

export interface EndingFacts {
  now: number;
  /** When this hub loaded the run. Engrams could not connect while no hub had it. */
  loadedAt: number;
  /** Packets wait that must not be lost. */
  mustDeliver: boolean;
  /** Every step has ended, and has finished its input. */
  allEnded: boolean;
  /** Nothing waits that could be delivered now. */
  drained: boolean;
  /** A connected step may still be working, with no receipt to tell. */
  mayBeBusy: boolean;
  /** Moves the start of a wait later by the time for which the hub was stalled since. */
  skipStalls(start: number): number;
}

export interface RunEnding {
  /** In Unix milliseconds. */
  time: number;
  phase: StoryRunPhase;
  reason: string;
}

/** How the run ends and when, unless something happens first. Undefined if only an event can end it. */
export function nextEnding(
  plan: RoutingPlan,
  record: StoryRunRecord,
  facts: EndingFacts,
  idleTimeouts: IdleTimeouts,
): RunEnding | undefined {
  if (record.cancelTime) return afterCancel(plan, record, facts);
  if (facts.allEnded) return { time: 0, phase: StoryRunPhase.SUCCEEDED, reason: "every step has ended" };
  const idle =
    withoutCaller(plan, record, facts, idleTimeouts) ?? whenIdle(plan, record, facts, idleTimeouts);
  const { timeoutMs } = plan.story;
  if (!timeoutMs) return idle;
  const time = millis(record.startTime) + timeoutMs;
  if (idle && idle.time < time && facts.now < time) return idle;
  return { time, phase: StoryRunPhase.TIMEOUT, reason: "it reached policy.timeouts.story" };
}

function afterCancel({ story }: RoutingPlan, record: StoryRunRecord, facts: EndingFacts): RunEnding {
  const { drained, mayBeBusy, skipStalls } = facts;
  const time = skipStalls(millis(record.cancelTime)) + (story.gracefulShutdownMs ?? DEFAULT_GRACE_MS);
  if (!drained) {
    const reason = "it was cancelled, and its steps did not finish their packets in time";
    return { time, phase: StoryRunPhase.CANCELED, reason };
  }
  const asksForTime = story.gracefulShutdownMs !== undefined && mayBeBusy;
  return { time: asksForTime ? time : 0, phase: StoryRunPhase.FINISHED, reason: "it was cancelled" };
}

/** The ending of a run whose workers wait for a caller that never came, such as a page that was closed at once. */
function withoutCaller(
  { engrams, story }: RoutingPlan,
  { sessions, assignments, ends, startTime }: StoryRunRecord,
  { loadedAt, skipStalls }: EndingFacts,
  { noCallerMs }: IdleTimeouts,
): RunEnding | undefined {
  const sources = engrams.filter(isSource);
  const caller = sources.find(({ producers }) => producers.length > 0);
  const hasBegun = sources.some(
    ({ id }) => ofStep(sessions, id) ?? ofStep(assignments, id) ?? ofStep(ends, id),
  );
  if (!caller || hasBegun || Object.keys(assignments).length === 0) return undefined;
  const time =
    skipStalls(Math.max(millis(startTime), loadedAt)) + Math.max(noCallerMs, story.disconnectGraceMs ?? 0);
  return { time, phase: StoryRunPhase.FAILED, reason: `its caller, step "${caller.id}", never connected` };
}

/** The ending of a run that has no engram connected. */
function whenIdle(
  plan: RoutingPlan,
  record: StoryRunRecord,
  { loadedAt, mustDeliver, skipStalls }: EndingFacts,
  idleTimeouts: IdleTimeouts,
): RunEnding | undefined {
  const sessions = plan.engrams
    .filter(({ id }) => !ofStep(record.ends, id)?.gone)
    .map(({ id }) => ofStep(record.sessions, id));
  if (sessions.some((session) => session?.state === SessionState.CONNECTED)) return undefined;
  const since = Math.max(millis(record.startTime), ...sessions.map((session) => millis(session?.time)));
  const pending = record.phase === StoryRunPhase.PENDING;
  const left = !mustDeliver && !pending && sessions.every((session) => session?.state === SessionState.LEFT);
  const wait =
    mustDeliver || pending ? idleTimeouts.owedMs : left ? idleTimeouts.leftMs : idleTimeouts.lostMs;
  // Engrams could not connect while no hub had the run, so they also get a wait that counts from its loading.
  const time = Math.max(skipStalls(since) + wait, skipStalls(loadedAt) + Math.min(wait, idleTimeouts.lostMs));
  if (left) return { time, phase: StoryRunPhase.SUCCEEDED, reason: "every engram has left" };
  const reason = pending ? "no engram connected" : "TopologyTerminated: no engram came back";
  return { time, phase: StoryRunPhase.FAILED, reason };
}

function millis(time: Timestamp | undefined): number {
  return time ? timestampMs(time) : 0;
}
