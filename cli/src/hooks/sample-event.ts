import { AGENT_EVENTS, type Variables } from "@weir/hooks";

type Values = Record<string, string>;

/** What every event of an agent has, even if empty. */
const AGENT_STATE: Values = {
  PHASE: "running",
  PREVIOUS_PHASE: "",
  ACTIVITY: "",
  PREVIOUS_ACTIVITY: "",
  TOOL_NAME: "",
  MESSAGE: "",
  TASK_SUMMARY: "",
  ASSISTANT_TEXT: "",
  LIMIT: "",
  LIMIT_COUNT: "",
  STOP_REASON: "",
  ERROR_MESSAGE: "",
  EXIT_CODE: "",
};

const SAMPLES: Record<string, Values> = {
  "pre-start": { PHASE: "starting" },
  "post-start": { ACTIVITY: "idle" },
  "pre-stop": { PHASE: "stopping", STOP_REASON: "signal" },
  "session-end": { PHASE: "stopped", STOP_REASON: "exit", EXIT_CODE: "0" },
  "phase-change": { PREVIOUS_PHASE: "starting" },
  "activity-change": { ACTIVITY: "thinking", PREVIOUS_ACTIVITY: "idle" },
  "task-completed": { ACTIVITY: "completed", TASK_SUMMARY: "a summary" },
  "limits-exceeded": { ACTIVITY: "limits_exceeded", LIMIT: "max_turns", LIMIT_COUNT: "1" },
  error: { PHASE: "error", ERROR_MESSAGE: "an error" },
  "steprun.ready": { STEP_NAME: "step" },
  "storyrun.finished": { PHASE: "Succeeded", REASON: "" },
  "step.suspended": { STEP_NAME: "step", REASON: "" },
  "stream.completed": { RESULTS: "{}" },
  "signal.dead-lettered": {
    SIGNAL_ID: "signal-1",
    SIGNAL_TYPE: "type",
    STEP_NAME: "step",
    ERROR_MESSAGE: "an error",
  },
};

/** Plausible variables for an event that has not happened. */
export function sampleEvent(event: string): Map<string, string> {
  const shared = AGENT_EVENTS.some((each) => each === event) ? AGENT_STATE : { RUN_ID: "run-1" };
  return new Map(
    Object.entries({ EVENT: event, TIMESTAMP: new Date().toISOString(), ...shared, ...SAMPLES[event] }),
  );
}

/** Each given value joins the source that its name belongs to, since the source decides how it is encoded. */
export function withGiven(variables: Variables, given: ReadonlyMap<string, string>): Variables {
  const [event, agent, env] = [new Map(variables.event), new Map(variables.agent), new Map(variables.env)];
  for (const [name, value] of given)
    ([event, agent].find((source) => source.has(name)) ?? env).set(name, value);
  return { ...variables, event, agent, env };
}
