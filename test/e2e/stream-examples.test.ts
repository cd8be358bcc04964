// The examples of PyWorkflow's guide to stream steps, in TypeScript.
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import {
  emit,
  getCheckpoint,
  getCurrentSignal,
  saveCheckpoint,
  setResult,
  streamStep,
  suspend,
  terminate,
} from "weir";
import { z } from "zod";
import { startStreamSystem } from "./stream-system.fixture.ts";

let system;
let weir;

beforeAll(async () => {
  system = await startStreamSystem();
  weir = system.weir;
});
afterAll(() => system?.stop());

/** Serves the step, sends run `r` these pairs of type and payload, and returns the run. */
async function play(step, signals) {
  await weir.serve([step]);
  const run = await weir.startStream(step.stream, { runId: "r" });
  for (const [type, payload] of signals) await weir.emit(step.stream, type, payload, { runId: "r" });
  return run;
}

describe.concurrent("PyWorkflow's examples", () => {
  test("a worker waits after its first start, is running during its task, and ends with a result", async ({
    expect,
  }) => {
    let finishWork;
    const work = new Promise((resolve) => {
      finishWork = resolve;
    });
    const seen = [];
    const worker = streamStep({
      name: "worker",
      stream: "agent_comms",
      signals: ["task.assigned"],
      async run() {
        const signal = await getCurrentSignal();
        seen.push(signal?.type);
        if (!signal) return;
        await setResult({ task_id: signal.payload.task_id, result: await work });
        await terminate();
      },
    });
    const run = await play(worker, []);
    const states = async () => (await run.state()).stepStates;
    await expect.poll(() => seen).toEqual([undefined]);
    await expect.poll(states).toEqual({ worker: "waiting" });
    await weir.emit("agent_comms", "task.assigned", { task_id: 7 }, { runId: "r" });
    await expect.poll(states).toEqual({ worker: "running" });
    finishWork("done");
    expect(await run.result()).toMatchObject({
      status: "completed",
      stepStates: { worker: "terminated" },
      stepResults: { worker: { task_id: 7, result: "done" } },
    });
  });

  test("onSignal resumes the step only for a task of high priority", async () => {
    const handled = [];
    const priorityWorker = streamStep({
      name: "priority_worker",
      stream: "priorities",
      signals: ["task.created"],
      async onSignal(signal, ctx) {
        if (signal.payload.priority === "high") await ctx.resume();
      },
      async run() {
        const signal = await getCurrentSignal();
        if (!signal) return;
        handled.push(signal.payload);
        await terminate();
      },
    });
    const tasks = ["low", "high", "high"].map((priority) => ["task.created", { priority }]);
    await (await play(priorityWorker, tasks)).result();
    expect(handled).toEqual([{ priority: "high" }]);
  });

  const task = z.object({ id: z.number() });
  test.each([
    [
      "a list of names gets those types, whatever their payload",
      ["task.created", "task.updated", "task.cancelled"],
      [1, "bad", 3],
    ],
    [
      "a map of schemas is not called for a payload that fails",
      { "task.created": task, "task.updated": task, "task.cancelled": task },
      [1, 3],
    ],
  ])("a planner with %s", async (stream, signals, expected) => {
    const seen = [];
    const run = async () => {
      const signal = await getCurrentSignal();
      if (signal) seen.push(signal.payload.id);
      if (signal?.type === "task.cancelled") await terminate();
    };
    const planner = await play(streamStep({ name: "planner", stream, signals, run }), [
      ["task.created", { id: 1 }],
      ["task.other", { id: 2 }],
      ["task.updated", { id: "bad" }],
      ["task.cancelled", { id: 3 }],
    ]);
    await planner.result();
    expect(seen).toEqual(expected);
  });

  test("a review loop suspends at the third submission, and ends when a person approves", async () => {
    const reviewLoop = streamStep({
      name: "review_loop",
      stream: "reviews",
      signals: ["review.submitted", "human.approved"],
      async run() {
        const signal = await getCurrentSignal();
        const state = (await getCheckpoint()) ?? { submissions: 0 };
        if (signal?.type === "review.submitted") {
          state.submissions += 1;
          await saveCheckpoint(state);
          if (state.submissions >= 3)
            await suspend("hitl:needs_review", { resumeSignals: ["human.approved"] });
        } else if (signal) {
          await setResult({ approved: true, submissions: state.submissions });
          await terminate();
        }
      },
    });
    const run = await play(reviewLoop, Array(3).fill(["review.submitted"]));
    expect(await run.result()).toMatchObject({
      status: "suspended",
      stepReasons: { review_loop: "hitl:needs_review" },
    });
    await weir.emit("reviews", "human.approved", {}, { runId: "r" });
    expect((await run.result()).stepResults).toEqual({ review_loop: { approved: true, submissions: 3 } });
  });

  test("fulfillment tells billing in the same run, by a signal that has every field", async () => {
    let received;
    const bill = async () => {
      received = await getCurrentSignal();
      if (received) await terminate();
    };
    await weir.serve([
      streamStep({ name: "invoice", stream: "billing", signals: ["order.shipped"], run: bill }),
    ]);
    const fulfillment = streamStep({
      name: "fulfillment",
      stream: "orders",
      signals: ["order.placed"],
      async run() {
        const signal = await getCurrentSignal();
        if (!signal) return;
        await emit("billing", "order.shipped", signal.payload, { metadata: { carrier: "post" } });
        await terminate();
      },
    });
    await (await play(fulfillment, [["order.placed", { order_id: 9 }]])).result();
    await weir.streamRun("billing", "r").result();
    expect(received).toEqual({
      id: expect.any(String),
      stream: "billing",
      type: "order.shipped",
      payload: { order_id: 9 },
      publishedAt: expect.any(Date),
      sequence: expect.any(Number),
      runSequence: 1,
      sourceRunId: "r",
      runId: "r",
      metadata: { carrier: "post" },
    });
  });

  test.each([
    ["cancelled", (ctx) => ctx.cancel("received kill signal"), { killable: "received kill signal" }],
    ["terminated", (ctx) => ctx.terminate(), {}],
    ["suspended", (ctx) => ctx.suspend("held"), { killable: "held" }],
  ])("a kill signal leaves the step %s from onSignal, without running it", async (state, decide, reasons) => {
    const ran = [];
    let inspected;
    const killable = streamStep({
      name: "killable",
      stream: state,
      signals: ["task.created", "stream.kill"],
      onSignal(signal, ctx) {
        inspected = [ctx.status, ctx.runId, ctx.stream];
        return signal.type === "stream.kill" ? decide(ctx) : ctx.resume();
      },
      run: (ctx) => ran.push(ctx.signal?.type),
    });
    const { stepStates, stepReasons } = await (
      await play(killable, [["task.created"], ["stream.kill"]])
    ).result();
    expect([stepStates, stepReasons]).toEqual([{ killable: state }, reasons]);
    expect(ran).toEqual([undefined, "task.created"]);
    expect(inspected).toEqual(["waiting", "r", state]);
  });
});
