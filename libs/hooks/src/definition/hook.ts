export const STORY_EVENTS = [
  "steprun.ready",
  "storyrun.ready",
  "storyrun.finished",
  "storyrun.started",
  "steprun.lost",
] as const;
export const STREAM_EVENTS = ["step.suspended", "stream.completed", "signal.dead-lettered"] as const;
export const AGENT_EVENTS = [
  "pre-start",
  "post-start",
  "pre-stop",
  "session-end",
  "phase-change",
  "activity-change",
  "task-completed",
  "limits-exceeded",
  "error",
] as const;

export type StoryEvent = (typeof STORY_EVENTS)[number];
export type StreamEvent = (typeof STREAM_EVENTS)[number];
export type AgentEvent = (typeof AGENT_EVENTS)[number];

/** `variable` names where the credential is. Without one, the author has written the header out. */
export type Auth =
  | { type: "none" }
  | { type: "bearer-token" | "api-key-header"; header: string; variable?: string }
  | { type: "gcp-default"; scopes: string[] }
  | { type: "gcp-service-account"; scopes: string[]; variable: string };

/** The URL, the header values and the body may hold `${VAR}`. A webhook is a POST with no auth. */
export interface RequestAction {
  type: "http" | "webhook";
  method: string;
  url: string;
  headers: Record<string, string>;
  body?: string;
  auth: Auth;
  /** The variable that holds the Standard Webhooks secret. */
  signingVariable?: string;
}

export interface ScriptAction {
  type: "script";
  /** The program and its arguments. No shell reads them. */
  command: string[];
  env: Record<string, string>;
}

export interface SignalAction {
  type: "signal";
  stream: string;
  signal: string;
  /** Without one: the event's `RUN_ID`, else `default`. */
  run?: string;
  /** JSON. Without one: the event's variables. */
  payload?: string;
}

export type HookAction = RequestAction | ScriptAction | SignalAction;

export interface Comparison {
  variable: string;
  operator: "==" | "!=";
  value: string;
}

export interface Condition {
  /** As it was written. */
  text: string;
  /** It holds if all the comparisons of any one group do. */
  anyOf: Comparison[][];
}

/** One entry of `lifecycle_hooks`, with its defaults filled. */
export interface Hook<Event extends string = string> {
  name: string;
  on: Event[];
  action: HookAction;
  onError: "log" | "fail" | "retry";
  timeoutMs: number;
  blocking: boolean;
  /** Applies only to the events that `isDebounced` names. */
  debounceMs?: number;
  condition?: Condition;
  runIn: "executor" | "agent";
}

export type AgentHook = Hook<AgentEvent>;

/** The events that come in bursts, of which only the last matters. */
export function isDebounced(event: string): boolean {
  return event === "activity-change" || event === "phase-change";
}
