import type { Activity, HarnessEvent } from "../reporting/report.ts";

const ACTIVITY_AFTER: Record<HarnessEvent, Activity> = {
  "session-start": "idle",
  "prompt-submit": "thinking",
  "agent-start": "thinking",
  "model-start": "thinking",
  "model-end": "idle",
  "tool-start": "executing",
  "tool-end": "idle",
  "agent-end": "idle",
  notification: "waiting_for_input",
  "response-complete": "completed",
};

const STICKY: readonly Activity[] = ["waiting_for_input", "blocked", "completed", "limits_exceeded"];
const OVERRIDING: readonly HarnessEvent[] = ["prompt-submit", "agent-start", "session-start", "notification"];
/** Claude Code's and Gemini CLI's tools that do nothing but wait for the user. */
const ASKING_TOOLS: readonly (string | undefined)[] = [
  "ExitPlanMode",
  "AskUserQuestion",
  "exit_plan_mode",
  "ask_user",
];

/** A sticky activity outlasts the routine events that follow it, such as the end of the turn that set it. */
export function activityAfter(current: Activity, event: HarnessEvent, toolName?: string): Activity {
  if (event === "tool-start" && ASKING_TOOLS.includes(toolName)) return "waiting_for_input";
  const answered = event === "tool-start" && current === "waiting_for_input";
  return STICKY.includes(current) && !answered && !OVERRIDING.includes(event)
    ? current
    : ACTIVITY_AFTER[event];
}
