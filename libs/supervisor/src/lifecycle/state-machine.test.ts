import { expect, test } from "vitest";
import { readHarnessEvent } from "../reporting/dialects.ts";
import { parseReport } from "../reporting/report.ts";
import { planEvent } from "./plan-event.ts";
import { CREATED } from "./state.ts";
import { advance } from "./state-machine.ts";

const START = [{ type: "starting" }, { type: "started" }];
const event = (name, toolName?) => ({ type: "event", event: name, toolName });
const status = (activity, message?) => ({ type: "status", activity, message });

function play(inputs, limits = {}) {
  let state = CREATED;
  const events = inputs.flatMap((input) => {
    const next = advance(state, input, limits);
    state = next.state;
    return next.events;
  });
  return { state, events, names: events.map(({ name }) => name) };
}

test("phase changes come after post-start and before pre-stop, and the stop events fire once", () => {
  const stopping = { type: "stopping", reason: "signal" };
  const stopped = { type: "stopped", exitCode: 3 };
  const { names, events } = play([...START, stopping, stopping, event("tool-start"), stopped, stopped]);
  expect(names.join(" ")).toBe(
    "phase-change pre-start post-start phase-change phase-change pre-stop phase-change session-end",
  );
  expect(events.at(-1).variables).toMatchObject({ EXIT_CODE: "3", STOP_REASON: "signal", ACTIVITY: "idle" });
});

test.each([
  ["completed", event("agent-end"), "completed"],
  ["blocked", event("tool-start"), "blocked"],
  ["waiting_for_input", event("tool-end"), "waiting_for_input"],
  ["waiting_for_input", event("tool-start"), "executing"],
  ["completed", event("prompt-submit"), "thinking"],
  ["limits_exceeded", event("session-start"), "idle"],
  ["completed", event("notification"), "waiting_for_input"],
  ["completed", event("tool-start", "AskUserQuestion"), "waiting_for_input"],
  ["thinking", event("tool-start", "ask_user"), "waiting_for_input"],
])("%s followed by %j becomes %s", (before, input, after) => {
  expect(play([...START, status(before), input]).state.activity).toBe(after);
});

test.each([
  [{ maxTurns: 2 }, "agent-end", "max_turns"],
  [{ maxModelCalls: 2 }, "model-end", "max_model_calls"],
])("%j trips once, at the count", (limits, name, LIMIT) => {
  const { events, state } = play([...START, event(name), event(name), event(name)], limits);
  expect(events.filter((each) => each.name === "limits-exceeded")).toMatchObject([
    { variables: { LIMIT, LIMIT_COUNT: "2" } },
  ]);
  expect(state.stopReason).toBe("limit");
});

test("the error phase is final, and an agent that never started has no pre-stop", () => {
  const failure = { type: "error", message: "no" };
  const { names, state } = play([
    START[0],
    failure,
    failure,
    START[1],
    { type: "stopping" },
    { type: "stopped", exitCode: 1 },
  ]);
  expect(names.slice(2)).toEqual(["phase-change", "error", "session-end"]);
  expect(state.phase).toBe("error");
});

test("a hook in the agent waits for the executor's hooks that are declared before it", () => {
  const hook = (name, runIn, blocking = false) => ({ name, runIn, blocking, on: ["pre-stop"] });
  const hooks = [hook("a", "agent"), hook("b", "executor"), hook("c", "agent", true), hook("d", "agent")];
  expect(planEvent(hooks, "pre-stop", false).map((step) => step.hook?.name ?? step.type)).toEqual([
    "scripts",
    "a",
    "report",
    "await",
    "c",
    "release",
    "d",
  ]);
});

test.each([
  ["start chunk chunk", 0, "thinking"],
  ["start chunk chunk last", 1, "idle"],
  ["start last chunk last start last", 2, "idle"],
  ["start bare bare bare", 1, "idle"],
  ["chunk last chunk last", 2, "idle"],
  ["start start chunk last last", 2, "idle"],
  ["start chunk start chunk end", 2, "idle"],
])("Gemini CLI's %s makes %i model calls", (words, modelCalls, activity) => {
  const answer = (finishReason?) => ({
    hook_event_name: "AfterModel",
    llm_response: { candidates: [{ finishReason }] },
  });
  const inputs = {
    start: { hook_event_name: "BeforeModel" },
    chunk: answer(),
    last: answer("STOP"),
    bare: { hook_event_name: "AfterModel" },
    end: { hook_event_name: "AfterAgent" },
  };
  const reports = words.split(" ").map((word) => parseReport(readHarnessEvent("gemini", inputs[word])));
  expect(play([...START, ...reports]).state).toMatchObject({ modelCalls, activity });
});
