import {
  type Chunk,
  fieldsOf,
  HARNESS_EVENTS,
  type HarnessEvent,
  type Report,
  STATUSES,
  textOf,
} from "./report.ts";

export const DIALECTS = ["claude", "gemini"] as const;
export type Dialect = (typeof DIALECTS)[number];

// SessionEnd is absent: a harness also sends it on /clear, and the agent ends when its process does.
// So is SubagentStop, which comes in the middle of a turn.
const NAMES: Record<Dialect, ReadonlyMap<unknown, HarnessEvent>> = {
  claude: new Map([
    ["SessionStart", "session-start"],
    ["UserPromptSubmit", "prompt-submit"],
    ["BeforeModel", "model-start"],
    ["ModelRequest", "model-start"],
    ["AfterModel", "model-end"],
    ["ModelResponse", "model-end"],
    ["PreToolUse", "tool-start"],
    ["PostToolUse", "tool-end"],
    ["PostToolUseFailure", "tool-end"],
    ["PermissionDenied", "tool-end"],
    ["Stop", "agent-end"],
    ["StopFailure", "agent-end"],
    ["Interrupt", "agent-end"],
    ["Notification", "notification"],
  ]),
  gemini: new Map([
    ["SessionStart", "session-start"],
    ["BeforeAgent", "agent-start"],
    ["BeforeModel", "model-start"],
    ["AfterModel", "model-end"],
    ["BeforeTool", "tool-start"],
    ["AfterTool", "tool-end"],
    ["AfterAgent", "agent-end"],
    ["Notification", "notification"],
  ]),
};

/** Claude Code's notifications that ask nothing of the user. */
const ANNOUNCEMENTS: ReadonlySet<unknown> = new Set([
  "auth_success",
  "elicitation_complete",
  "elicitation_response",
  "agent_completed",
  "computer_use_enter",
  "computer_use_exit",
  "quota_auto_resume_fired",
]);

/** What a harness's hook input reports, or nothing if its event means nothing to the agent's state. */
export function readHarnessEvent(dialect: Dialect, fields: Record<string, unknown>): Report | undefined {
  const name = fields.hook_event_name || fields.event;
  const event = NAMES[dialect].get(name) ?? HARNESS_EVENTS.find((known) => known === name);
  if (!event) return undefined;
  if (event === "notification" && ANNOUNCEMENTS.has(fields.notification_type)) return undefined;
  // Claude Code starts a session anew when it compacts its context, which may be in the middle of a turn.
  if (event === "session-start" && fields.source === "compact") return undefined;
  const streamed = name === "AfterModel" && (dialect === "gemini" || fields.llm_response !== undefined);
  return {
    type: "event",
    event,
    chunk: streamed ? chunkOf(fields.llm_response) : undefined,
    toolName: textOf(fields.tool_name),
    message: textOf(fields.message ?? fields.error),
    assistantText: textOf(fields.last_assistant_message ?? fields.prompt_response),
  };
}

/** Gemini CLI sends AfterModel for every chunk. One that shows no response may be the last, for all that is known. */
function chunkOf(response: unknown): Chunk {
  if (response === undefined) return "final";
  const { candidates } = fieldsOf(response);
  return Array.isArray(candidates) && candidates.some((each) => fieldsOf(each).finishReason)
    ? "final"
    : "partial";
}

/** The text of the assistant entries that close a Claude Code transcript. */
export function closingAssistantText(jsonLines: string): string | undefined {
  const texts: string[] = [];
  for (const line of jsonLines.split("\n").reverse()) {
    const entry = readEntry(line);
    if (entry.type === "user") break;
    if (entry.type !== "assistant") continue;
    const { content } = fieldsOf(entry.message);
    const blocks: unknown[] = Array.isArray(content) ? content : [{ text: content }];
    texts.unshift(...blocks.flatMap((block) => textOf(fieldsOf(block).text) ?? []));
  }
  return textOf(texts.join("\n\n")) || undefined;
}

function readEntry(line: string): Record<string, unknown> {
  try {
    return fieldsOf(JSON.parse(line));
  } catch {
    // The first line of a tail is cut, and the last may still be being written.
    return {};
  }
}

/** The words of Scion's `sciontool status`, which agents' instructions already use. */
const ALIASES = new Map([
  ["ask_user", "waiting_for_input"],
  ["task_completed", "completed"],
]);

export const STATUS_WORDS: readonly string[] = [...STATUSES, ...ALIASES.keys(), "error"];

export function readStatus(word: string, message: string): Report | undefined {
  if (word === "error") return { type: "error", message: textOf(message) ?? "" };
  const activity = STATUSES.find((name) => name === (ALIASES.get(word) ?? word));
  return activity && { type: "status", activity, message: textOf(message) };
}
