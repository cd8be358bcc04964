import type { Activity, Report } from "../reporting/report.ts";
import { activityAfter } from "./activity.ts";
import {
  type AgentEvent,
  type AgentState,
  eventOf,
  type Limit,
  type Limits,
  type Phase,
  type StopReason,
} from "./state.ts";

export type LifecycleInput =
  | Report
  | { type: "starting" }
  | { type: "started" }
  | { type: "limit"; limit: Limit; count: number }
  | { type: "stopping"; reason: StopReason; exitCode?: number }
  | { type: "stopped"; exitCode: number };

export interface Transition {
  state: AgentState;
  events: AgentEvent[];
}

/** What `input` does to an agent. An input that comes at the wrong moment, or twice, does nothing. */
export function advance(state: AgentState, input: LifecycleInput, limits: Limits = {}): Transition {
  const unchanged = { state, events: [] };
  const active = state.phase === "running" && !state.stopReason;
  switch (input.type) {
    case "starting":
      return state.phase === "created" ? reach(state, "pre-start", "starting") : unchanged;
    case "started": {
      if (state.phase !== "starting") return unchanged;
      // What post-start registers must exist before a phase-change hook updates it.
      const started = reach({ ...state, activity: "idle" }, "post-start", "running");
      return { ...started, events: started.events.toReversed() };
    }
    case "stopping": {
      if (state.milestone !== "post-start") return unchanged;
      const stopReason = state.stopReason ?? input.reason;
      return reach({ ...state, stopReason, exitCode: input.exitCode }, "pre-stop", "stopping");
    }
    case "stopped":
      if (state.milestone === "session-end") return unchanged;
      // Only a signal during pre-start ends an agent with no reason given before.
      return reach(
        { ...state, stopReason: state.stopReason ?? "signal", exitCode: input.exitCode },
        "session-end",
        "stopped",
      );
    case "error":
      return state.phase === "error" ? unchanged : fail(state, input.message);
    case "limit":
      return active ? exceed(state, input.limit, input.count) : unchanged;
    case "status":
      return active ? setStatus(state, input.activity, input.message ?? "") : unchanged;
    case "event":
      return active ? observe(state, input, limits) : unchanged;
  }
}

function reach(from: AgentState, milestone: NonNullable<AgentState["milestone"]>, phase: Phase): Transition {
  if (from.phase === "error") {
    const state = { ...from, milestone };
    return { state, events: [eventOf(milestone, state)] };
  }
  const state = { ...from, milestone, phase };
  const own = { PREVIOUS_PHASE: from.phase };
  return { state, events: [eventOf("phase-change", state, own), eventOf(milestone, state, own)] };
}

function fail(from: AgentState, errorMessage: string): Transition {
  const state: AgentState = { ...from, phase: "error", errorMessage, stopReason: from.stopReason ?? "error" };
  const own = { PREVIOUS_PHASE: from.phase };
  return { state, events: [eventOf("phase-change", state, own), eventOf("error", state, own)] };
}

function change(from: AgentState, activity: Activity, toolName: string, message: string): Transition {
  const state = { ...from, activity, toolName, message };
  const own = { PREVIOUS_ACTIVITY: from.activity ?? "" };
  return { state, events: activity === from.activity ? [] : [eventOf("activity-change", state, own)] };
}

function setStatus(from: AgentState, activity: Activity, message: string): Transition {
  const { state, events } = change(from, activity, "", message);
  if (activity === "completed") events.push(eventOf("task-completed", state));
  if (activity === "limits_exceeded") events.push(eventOf("limits-exceeded", state, { LIMIT: "reported" }));
  return { state, events };
}

function exceed(from: AgentState, limit: Limit, count: number): Transition {
  const { state, events } = change(
    { ...from, stopReason: "limit" },
    "limits_exceeded",
    "",
    `${limit} reached`,
  );
  const own = { LIMIT: limit, LIMIT_COUNT: String(count) };
  return { state, events: [...events, eventOf("limits-exceeded", state, own)] };
}

/** A streamed answer counts once: at its final chunk, or if it broke off, when the harness goes on without it. */
function countModelCalls(
  { modelCalls, modelStarts, streaming }: AgentState,
  { event, chunk }: Report & { type: "event" },
): Pick<AgentState, "modelCalls" | "modelStarts" | "streaming"> {
  const brokeOff = streaming && (event === "model-start" || event === "agent-end");
  const uncounted = modelStarts === 0 || modelCalls < modelStarts;
  const counts = event === "model-end" ? !chunk || uncounted : brokeOff && uncounted;
  return {
    modelCalls: modelCalls + Number(counts),
    modelStarts: modelStarts + Number(event === "model-start"),
    streaming: streaming && !brokeOff && event !== "model-end",
  };
}

function observe(from: AgentState, report: Report & { type: "event" }, limits: Limits): Transition {
  const { event, toolName = "", message = "" } = report;
  if (report.chunk === "partial") return { state: { ...from, streaming: true }, events: [] };
  const turns = from.turns + Number(event === "agent-end");
  const calls = countModelCalls(from, report);
  const { modelCalls } = calls;
  const state = { ...from, ...calls, turns, assistantText: report.assistantText ?? from.assistantText };
  if (limits.maxTurns && turns >= limits.maxTurns) return exceed(state, "max_turns", turns);
  if (limits.maxModelCalls && modelCalls >= limits.maxModelCalls)
    return exceed(state, "max_model_calls", modelCalls);

  const activity = activityAfter(from.activity ?? "idle", event, toolName);
  if (activity === from.activity)
    return {
      state: event === "tool-start" && activity === "executing" ? { ...state, toolName } : state,
      events: [],
    };
  return activity === "completed"
    ? setStatus(state, activity, message)
    : change(state, activity, toolName, message);
}
