export const HARNESS_EVENTS = [
  "session-start",
  "prompt-submit",
  "agent-start",
  "model-start",
  "model-end",
  "tool-start",
  "tool-end",
  "agent-end",
  "notification",
  "response-complete",
] as const;

export const STATUSES = [
  "idle",
  "thinking",
  "executing",
  "waiting_for_input",
  "blocked",
  "completed",
  "limits_exceeded",
] as const;

/** What a harness does. `agent-end` counts as a turn, and `model-end` as a model call. */
export type HarnessEvent = (typeof HARNESS_EVENTS)[number];

/** What a running agent is doing. The last four are sticky: routine events do not replace them. */
export type Activity = (typeof STATUSES)[number];

export interface ReportDetails {
  toolName?: string;
  /** The agent's latest answer, for `${ASSISTANT_TEXT}`. */
  assistantText?: string;
  /** A notification's text, or the summary of a completed task. */
  message?: string;
}

/** A `model-end` that is one chunk of a streamed answer. A `final` one says why the answer ended. */
export type Chunk = "partial" | "final";

/** What an agent says about itself. */
export type Report =
  | ({ type: "event"; event: HarnessEvent; chunk?: Chunk } & ReportDetails)
  | { type: "status"; activity: Activity; message?: string }
  | { type: "error"; message: string };

/** Texts become variables, which must fit in a broker message and in a script's environment. */
const LONGEST_TEXT = 16_384;

export function fieldsOf(value: unknown): Record<string, unknown> {
  return typeof value === "object" && value !== null ? { ...value } : {};
}

export function textOf(value: unknown): string | undefined {
  if (typeof value !== "string") return undefined;
  // The cut may fall inside a surrogate pair, and no environment variable can hold a NUL.
  return Buffer.from(value.slice(0, LONGEST_TEXT)).toString().replaceAll("\0", "");
}

/** Checks by hand, since a schema library would take longer to load than a report takes to send. */
export function parseReport(value: unknown): Report {
  const fields = fieldsOf(value);
  const message = textOf(fields.message);
  if (fields.type === "error") return { type: "error", message: message ?? "" };
  if (fields.type === "status") {
    const activity = STATUSES.find((name) => name === fields.activity);
    if (activity) return { type: "status", activity, message };
    throw new Error(`"${fields.activity}" is not an activity. Use one of: ${STATUSES.join(", ")}.`);
  }
  const event = HARNESS_EVENTS.find((name) => name === fields.event);
  if (!event) throw new Error(`"${fields.event}" is not an event. Use one of: ${HARNESS_EVENTS.join(", ")}.`);
  const { toolName, assistantText } = fields;
  const chunk = fields.chunk === "partial" || fields.chunk === "final" ? fields.chunk : undefined;
  return {
    type: "event",
    event,
    chunk,
    message,
    toolName: textOf(toolName),
    assistantText: textOf(assistantText),
  };
}
