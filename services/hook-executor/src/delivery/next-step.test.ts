import { create } from "@bufbuild/protobuf";
import { HookState } from "@weir/proto/weir/v1/hook_history";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import { expect, test } from "vitest";
import { afterTry, finishRecord, newRecord, nextStep, withExecution } from "./next-step.ts";

const [first, second] = ["first", "second"].map((name) => ({ name, onError: "retry" }));
const fresh = newRecord(create(LifecycleEventSchema, { id: "e", variables: { RESULTS: "{}" } }), 1);
const NOW = 1_000_000;

function failed(record) {
  const outcome = { kind: "transient", status: 500, cause: "500" };
  return withExecution(
    record,
    afterTry(record, { hook: first, id: "id", outcome, startedAt: NOW, endedAt: NOW }),
  );
}

test("a record leaves out the event's variables", () => {
  expect(fresh.event).toMatchObject({ id: "e" });
  expect(fresh.event.variables).toEqual({});
});

test("a hook that waits for its retry holds back the next one", () => {
  expect(nextStep(failed(fresh), [first, second], NOW + 400)).toEqual({ kind: "wait", ms: 600 });
  expect(nextStep(failed(fresh), [first, second], NOW + 1_000)).toEqual({ kind: "try", hook: first });
});

test("a hook that has used its four tries fails, and the next one runs", () => {
  const record = failed(failed(failed(failed(fresh))));
  expect(record.executions.map(({ state, tries }) => [state, tries.length])).toEqual([[HookState.FAILED, 4]]);
  expect(nextStep(record, [first, second], NOW)).toEqual({ kind: "try", hook: second });
});

test("a retry stored by a clock far ahead is due at once", () => {
  expect(nextStep(failed(fresh), [first], 0).kind).toBe("try");
});

test("the retry of a hook that was removed is skipped", () => {
  expect(nextStep(failed(fresh), [], NOW)).toEqual({ kind: "finish" });
  expect(finishRecord(failed(fresh))).toMatchObject({
    handled: true,
    executions: [{ state: HookState.SKIPPED }],
  });
});
