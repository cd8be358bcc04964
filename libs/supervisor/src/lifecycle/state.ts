import type { Activity } from "../reporting/report.ts";

export type Phase = "created" | "starting" | "running" | "stopping" | "stopped" | "error";
export type StopReason = "signal" | "exit" | "limit" | "error";
export type Limit = "max_turns" | "max_model_calls" | "max_duration";

export type EventName =
  | "pre-start"
  | "post-start"
  | "pre-stop"
  | "session-end"
  | "phase-change"
  | "activity-change"
  | "task-completed"
  | "limits-exceeded"
  | "error";

/** Zero, or none, is no limit. */
export interface Limits {
  maxTurns?: number;
  maxModelCalls?: number;
  maxDurationMs?: number;
}

export interface AgentState {
  phase: Phase;
  /** The last one. It is current only while the phase is `running`. */
  activity?: Activity;
  toolName: string;
  /** The text that came with the activity. */
  message: string;
  assistantText: string;
  turns: number;
  modelCalls: number;
  /** How many `model-start` events there have been. A streamed answer is not counted beyond it. */
  modelStarts: number;
  /** A streamed answer has begun, and its final chunk has not come. */
  streaming: boolean;
  /** The last of the four events that fire once each. */
  milestone?: "pre-start" | "post-start" | "pre-stop" | "session-end";
  /** Set once the agent has to end. The first reason stays. */
  stopReason?: StopReason;
  errorMessage?: string;
  exitCode?: number;
}

export interface AgentEvent {
  name: EventName;
  variables: Record<string, string>;
}

export const CREATED: AgentState = {
  phase: "created",
  toolName: "",
  message: "",
  assistantText: "",
  turns: 0,
  modelCalls: 0,
  modelStarts: 0,
  streaming: false,
};

/**
 * Every event sets every variable, if only to an empty text. So one hook can serve several events, and a variable
 * that an event has no value for is not looked up in the environment instead.
 */
export function eventOf(name: EventName, state: AgentState, own: Record<string, string> = {}): AgentEvent {
  return {
    name,
    variables: {
      PHASE: state.phase,
      PREVIOUS_PHASE: "",
      ACTIVITY: state.activity ?? "",
      PREVIOUS_ACTIVITY: "",
      TOOL_NAME: state.toolName,
      MESSAGE: state.message,
      TASK_SUMMARY: state.activity === "completed" ? state.message : "",
      ASSISTANT_TEXT: state.assistantText,
      LIMIT: "",
      LIMIT_COUNT: "",
      STOP_REASON: state.stopReason ?? "",
      ERROR_MESSAGE: state.errorMessage ?? "",
      EXIT_CODE: state.exitCode?.toString() ?? "",
      ...own,
    },
  };
}
