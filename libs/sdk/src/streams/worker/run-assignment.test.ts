import { create } from "@bufbuild/protobuf";
import { StepStatus } from "@weir/proto/weir/v1/stream";
import { AssignmentSchema } from "@weir/proto/weir/v1/worker";
import { expect, test } from "vitest";
import { decodeJson, encodeJson } from "../json.ts";
import { streamStep } from "../stream-step.ts";
import { runAssignment } from "./run-assignment.ts";

function assign(run, payloads) {
  const reports = [];
  const logged = [];
  const signals = payloads.map((payload) => ({ type: "n", payloadJson: encodeJson("payload", payload) }));
  const done = runAssignment(
    streamStep({ name: "a", stream: "s", signals: ["n"], run }),
    create(AssignmentSchema, { status: StepStatus.WAITING, signals }),
    (report) => reports.push(report),
    { stop: new AbortController().signal, lost: new AbortController().signal },
    { error: (...args) => logged.push(args) },
  );
  return { reports, logged, done };
}

test("finished turns are reported while a slow one is still running", async () => {
  let release;
  const gate = new Promise((resolve) => {
    release = resolve;
  });
  const { reports, done } = assign((ctx) => ctx.signal.payload === "slow" && gate, ["quick", "slow", "next"]);
  await expect.poll(() => reports).toMatchObject([{ turns: 1 }]);
  release();
  await done;
  expect(reports.at(-1)).toMatchObject({ turns: 1, more: false });
});

test("a turn that throws leaves nothing in the report of the turns before it", async () => {
  const { reports, done } = assign(
    async (ctx) => {
      await ctx.saveCheckpoint(ctx.signal.payload);
      await ctx.emit("t", "x");
      if (ctx.signal.payload === 2) throw new Error("no");
    },
    [1, 2, 3],
  );
  await done;
  expect(reports).toMatchObject([{ turns: 1, effects: { actions: [{ kind: { value: { type: "x" } } }] } }]);
  expect(decodeJson(reports[0].effects.checkpointJson)).toBe(1);
});

test.each([
  ["a checkpoint that is not JSON", (ctx) => void ctx.saveCheckpoint(1n), /checkpoint is not JSON/],
  ["a resume signal that the step lacks", (ctx) => ctx.suspend("", { resumeSignals: ["m"] }), /never resume/],
])("%s fails the turn", async (_, run, message) => {
  const { reports, done } = assign(run, [1]);
  await done;
  expect(reports).toMatchObject([{ turns: 0, failure: { message: expect.stringMatching(message) } }]);
});

test("a failed try is logged with what it threw, and reported with its stack", async () => {
  const thrown = new Error("request failed", { cause: new Error("reset") });
  const { reports, logged, done } = assign(() => Promise.reject(thrown), [1]);
  await done;
  expect(logged).toEqual([
    ['Step "a" of stream "s", run "", failed on signal "n" (""): request failed: reset', thrown],
  ]);
  expect(reports[0].failure.stack).toContain("run-assignment.test.ts");
});
