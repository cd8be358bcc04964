import { expect, test } from "vitest";
import { closingAssistantText, readStatus } from "./dialects.ts";
import { readHarnessInput } from "./harness-input.ts";

test.each([
  ["claude", { hook_event_name: "PreToolUse", tool_name: "Bash" }, { event: "tool-start", toolName: "Bash" }],
  [
    "claude",
    { hook_event_name: "Stop", last_assistant_message: "Hi" },
    { event: "agent-end", assistantText: "Hi" },
  ],
  ["claude", { hook_event_name: "Stop", transcript_path: "/no/such/file" }, { event: "agent-end" }],
  ["gemini", { hook_event_name: "AfterModel" }, { event: "model-end" }],
  ["gemini", { event: "response-complete" }, { event: "response-complete" }],
])("%s's %j is understood", (dialect, input, report) => {
  expect(readHarnessInput(dialect, JSON.stringify(input))).toMatchObject(report);
});

test.each(["", " \n", '{"hook_event_name": "SessionEnd"}', '{"event": "constructor"}'])(
  "%j reports nothing",
  (input) => {
    expect(readHarnessInput("claude", input)).toBeUndefined();
  },
);

test.each(["{", "[]", "null"])("%j is refused", (input) => {
  expect(() => readHarnessInput("claude", input)).toThrow("not a JSON object");
});

test("the assistant's text is what follows the last user entry of a transcript", () => {
  const said = (text) =>
    JSON.stringify({ type: "assistant", message: { content: [{ type: "text", text }] } });
  expect(
    closingAssistantText([said("old"), '{"type":"user"}', said("a"), said("b"), '{"ty'].join("\n")),
  ).toBe("a\n\nb");
});

test("Scion's status words are accepted", () => {
  expect(readStatus("task_completed", "done")).toEqual({
    type: "status",
    activity: "completed",
    message: "done",
  });
});

test.each([
  [{ hook_event_name: "PostToolUseFailure", error: "no" }, "tool-end"],
  [{ hook_event_name: "PermissionDenied" }, "tool-end"],
  [{ hook_event_name: "StopFailure", error: "rate_limit" }, "agent-end"],
  [{ hook_event_name: "Interrupt" }, "agent-end"],
  [{ hook_event_name: "SubagentStop" }, undefined],
  [{ hook_event_name: "SessionStart", source: "compact" }, undefined],
  [{ hook_event_name: "Notification", notification_type: "auth_success" }, undefined],
  [{ hook_event_name: "Notification", notification_type: "permission_prompt" }, "notification"],
])("Claude Code's %j reports %s", (input, event) => {
  expect(readHarnessInput("claude", JSON.stringify(input))?.event).toBe(event);
});
