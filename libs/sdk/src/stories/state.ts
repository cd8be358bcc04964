import { type Timestamp, timestampDate } from "@bufbuild/protobuf/wkt";
import * as wire from "@weir/proto/weir/v1/story_run";
import { WeirError } from "../weir-error.ts";

/** A cancelled run is `finished` if it drained in time, and `canceled` if not. */
export type StoryRunPhase =
  "pending" | "running" | "succeeded" | "failed" | "finished" | "canceled" | "timeout";

/** Times are in ISO 8601. */
export interface StoryRunSummary {
  name: string;
  namespace: string;
  story: string;
  phase: StoryRunPhase;
  startTime?: string;
  endTime?: string;
  /** Why it ended. */
  reason?: string;
  cancelRequested: boolean;
}

export interface StoryRunState extends StoryRunSummary {
  steps: StepRunState[];
  /** The readiness hooks that have fired, in order, each with the step whose connection fired it. */
  hooks: { event: string; step: string; time?: string }[];
  /** The steps that `storyrun.ready` still waits for. */
  waitingFor: string[];
  /** Why packets may not be arriving and what to do, as sentences for people. Empty when nothing looks wrong. */
  diagnosis: string[];
}

/** The counts begin again when the run moves to another hub process. */
export interface StepRunState {
  id: string;
  /** `engram`, or the step's `type`. */
  type: string;
  /** Of a signal step: the stream that it sends to. */
  stream?: string;
  connection: "never" | "connected" | "left" | "lost";
  /** The steps whose packets are offered to it. */
  sources: string[];
  /** The later steps whose packets it also gets, if there are any. */
  repliesFrom?: string[];
  /** Set once it sends no more. */
  ended?: true;
  /** `waitFor` is holding its packets. */
  held: boolean;
  /** What it has yet to acknowledge. */
  buffered: { messages: number; bytes: number };
  sent: number;
  /** Packets routed to it, by the step that sent them. */
  routed: Record<string, number>;
  /** Packets for which its `if` was false, or that a routing rule kept from it. */
  filtered: number;
  /** Packets that wait in its joins for other branches. */
  joining: number;
  drops: { reason: string; count: number; cause?: string }[];
}

const PHASES: Partial<Record<wire.StoryRunPhase, StoryRunPhase>> = {
  [wire.StoryRunPhase.RUNNING]: "running",
  [wire.StoryRunPhase.SUCCEEDED]: "succeeded",
  [wire.StoryRunPhase.FAILED]: "failed",
  [wire.StoryRunPhase.FINISHED]: "finished",
  [wire.StoryRunPhase.CANCELED]: "canceled",
  [wire.StoryRunPhase.TIMEOUT]: "timeout",
};

const CONNECTIONS: Partial<Record<wire.SessionState, StepRunState["connection"]>> = {
  [wire.SessionState.CONNECTED]: "connected",
  [wire.SessionState.LEFT]: "left",
  [wire.SessionState.LOST]: "lost",
};

export function summaryOf(run: wire.StoryRun): StoryRunSummary {
  return {
    name: run.name?.name ?? "",
    namespace: run.name?.namespace || "default",
    story: run.story,
    phase: PHASES[run.phase] ?? "pending",
    startTime: timeOf(run.startTime),
    endTime: timeOf(run.endTime),
    reason: run.reason || undefined,
    cancelRequested: run.cancelRequested,
  };
}

export function stateOf({ run }: { run?: wire.StoryRun }): StoryRunState {
  if (!run) throw new WeirError("internal", "The server's answer holds no run.");
  return {
    ...summaryOf(run),
    steps: run.steps.map(stepStateOf),
    hooks: run.hooks.map(({ event, step, time }) => ({ event, step, time: timeOf(time) })),
    waitingFor: run.waitingFor,
    diagnosis: run.diagnosis,
  };
}

function stepStateOf(step: wire.StepRun): StepRunState {
  return {
    id: step.id,
    type: step.type,
    ...(step.stream && { stream: step.stream }),
    connection: CONNECTIONS[step.session] ?? "never",
    sources: step.sources,
    ...(step.repliesFrom.length > 0 && { repliesFrom: step.repliesFrom }),
    ...(step.ended && { ended: true }),
    held: step.held,
    buffered: { messages: Number(step.bufferedMessages), bytes: Number(step.bufferedBytes) },
    sent: Number(step.sent),
    routed: Object.fromEntries(Object.entries(step.routed).map(([source, count]) => [source, Number(count)])),
    filtered: Number(step.filtered),
    joining: Number(step.joining),
    drops: step.drops.map(({ reason, count, cause }) => ({
      reason,
      count: Number(count),
      cause: cause || undefined,
    })),
  };
}

function timeOf(time: Timestamp | undefined): string | undefined {
  return time && timestampDate(time).toISOString();
}
