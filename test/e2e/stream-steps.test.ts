import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { fromBinary } from "@bufbuild/protobuf";
import { connect } from "@nats-io/transport-node";
import { DeadLetterRecords, parseNatsUrl, replay, streams } from "@weir/broker";
import { DeadLetterCause } from "@weir/proto/weir/v1/dispatch";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { streamStep } from "weir";
import { z } from "zod";
import { startStreamSystem } from "./stream-system.fixture.ts";

const forever = new AbortController().signal;
let system;
let weir;
let publisher;

beforeAll(async () => {
  system = await startStreamSystem();
  weir = system.weir;
  publisher = await connect(parseNatsUrl(system.server.publisherUrl));
});
afterAll(async () => {
  await publisher?.close();
  await system?.stop();
});

async function deadLetters(filter) {
  const found = [];
  const records = new DeadLetterRecords(system.observer.broker);
  for await (const { value } of records.list(filter, forever)) found.push(value.letter);
  return found.sort((one, other) => Number(one.sequence - other.sequence));
}

async function eventsOf(stream) {
  const found = [];
  for await (const { data } of replay(
    system.observer.broker,
    { stream: streams.events, filter: ">" },
    forever,
  ))
    found.push(fromBinary(LifecycleEventSchema, data));
  return found.filter(({ owner }) => owner.value.name === stream);
}

/** Collects payloads until `end`, calling `each` first. */
const collector = (stream, each, name = "collect") =>
  streamStep({
    name,
    stream,
    signals: ["item", "go", "end"],
    async run(ctx) {
      if (!ctx.signal) return;
      const items = (await ctx.getCheckpoint()) ?? [];
      if (ctx.signal.type === "end") return Promise.all([ctx.setResult(items), ctx.terminate()]);
      await ctx.saveCheckpoint([...items, ctx.signal.payload]);
      await each?.(ctx);
    },
  });

async function send(stream, runId, items) {
  for (const item of items) await weir.emit(stream, "item", item, { runId });
  await weir.emit(stream, "end", {}, { runId });
}
const collected = async (stream, runId) => (await weir.streamRun(stream, runId).result()).stepResults.collect;

describe.concurrent("stream steps", () => {
  test.for(["SIGSTOP", "SIGKILL"])(
    "the turn of a worker that gets %s goes to another",
    async (stream, { onTestFinished }) => {
      const fixture = fileURLToPath(new URL("stream-worker.fixture.ts", import.meta.url));
      const { url, token } = system.gateway;
      const child = spawn(process.execPath, ["--import", "tsx", fixture, url, token, stream]);
      const exited = once(child, "exit");
      onTestFinished(async () => {
        child.kill("SIGKILL");
        await exited;
      });
      await weir.emit(stream, "item", 1, { runId: "r" });
      await once(child.stdout, "data");
      child.kill(stream);
      await weir.serve([collector(stream)]);
      await send(stream, "r", [2]);
      expect(await collected(stream, "r")).toEqual([1, 2]);
    },
  );

  test("a step counts, suspends for a person, and completes on a plain NATS publish", async () => {
    const seen = [];
    const review = streamStep({
      name: "review",
      stream: "reviews",
      signals: { "review.submitted": z.object({ id: z.string() }), "human.approved": z.object({}) },
      async run(ctx) {
        seen.push(ctx.signal?.runSequence);
        const count = (await ctx.getCheckpoint()) ?? 0;
        if (ctx.signal?.type === "review.submitted") {
          await ctx.saveCheckpoint(count + 1);
          if (count === 1) await ctx.suspend("needs review", { resumeSignals: ["human.approved"] });
        } else if (ctx.signal) {
          await ctx.setResult({ count });
          await ctx.terminate();
        }
      },
    });
    await weir.serve([review]);
    const run = await weir.startStream("reviews", { runId: "r1" });
    await weir.startStream("reviews", { runId: "r1" });
    for (const id of ["a", "a", "b"])
      await weir.emit("reviews", "review.submitted", { id }, { runId: "r1", id });
    expect(await run.result()).toEqual({
      status: "suspended",
      stepStates: { review: "suspended" },
      stepReasons: { review: "needs review" },
      stepResults: {},
    });
    await publisher.request("weir.signal.reviews.r1.human.approved");
    expect(await run.result()).toMatchObject({ status: "completed", stepResults: { review: { count: 2 } } });
    expect(seen).toEqual([undefined, 1, 2, 3]);
    expect(await eventsOf("reviews")).toMatchObject([
      { type: "step.suspended", run: "r1", variables: { STEP_NAME: "review", REASON: "needs review" } },
      { type: "stream.completed", variables: { RESULTS: '{"review":{"count":2}}' } },
    ]);
  });

  test("signals are held while a step is suspended, and follow its resume signal in order", async () => {
    await weir.serve([
      collector("held", (ctx) => ctx.signal.payload === 1 && ctx.suspend("wait", { resumeSignals: ["go"] })),
    ]);
    await send("held", "r", [1, 2, 3]);
    expect((await weir.streamRun("held", "r").result()).status).toBe("suspended");
    await weir.emit("held", "go", "go", { runId: "r" });
    expect(await collected("held", "r")).toEqual([1, "go", 2, 3]);
  });

  test("a result takes account of the resume signal that a run sends itself", async () => {
    const pauseAndGo = (ctx) =>
      ctx.signal.type === "item" &&
      Promise.all([ctx.emit("self", "go", "go"), ctx.suspend("wait", { resumeSignals: ["go"] })]);
    await weir.serve([collector("self", pauseAndGo)]);
    await send("self", "r", [1]);
    expect(await collected("self", "r")).toEqual([1, "go"]);
  });

  test("signals wait for a stream's first worker, and for the next once that has closed", async () => {
    await send("late", "one", [1, 2]);
    expect(await weir.streamRun("late", "one").state()).toMatchObject({ status: "running", stepStates: {} });
    const worker = await weir.serve([collector("late")]);
    expect(await collected("late", "one")).toEqual([1, 2]);
    await worker.close();
    await send("late", "two", [3]);
    expect((await weir.streamRun("late", "two").state()).stepStates).toEqual({ collect: "waiting" });
    await weir.serve([collector("late")]);
    expect(await collected("late", "two")).toEqual([3]);
  });

  test("onSignal can pass a signal over or cancel the step", async () => {
    const ran = [];
    const step = streamStep({
      name: "gate",
      stream: "gated",
      signals: ["task", "kill"],
      onSignal: ({ type, payload }, ctx) =>
        type === "kill" ? ctx.cancel("killed") : payload > 1 && ctx.resume(),
      run: (ctx) => ran.push(ctx.signal?.payload),
    });
    await weir.serve([step]);
    for (const priority of [1, 2]) await weir.emit("gated", "task", priority);
    await weir.emit("gated", "kill");
    expect(await weir.streamRun("gated").result()).toMatchObject({
      stepStates: { gate: "cancelled" },
      stepReasons: { gate: "killed" },
    });
    expect(ran).toEqual([undefined, 2]);
  });

  test("an emit keeps the run id and names its source, whatever characters they hold", async () => {
    const runId = "é. *>%7";
    const sources = [];
    await weir.serve([
      collector("orders", (ctx) => ctx.emit("bill ing", "item", 7).then(() => ctx.emit("bill ing", "end"))),
      collector("bill ing", (ctx) => sources.push(ctx.signal.sourceRunId)),
    ]);
    await send("orders", runId, [1]);
    await collected("orders", runId);
    expect(await collected("bill ing", runId)).toEqual([7]);
    expect(sources).toEqual([runId]);
  });

  test("a slow turn delays neither another run nor another step", async () => {
    let release;
    const gate = new Promise((resolve) => {
      release = resolve;
    });
    await weir.serve([collector("slow"), collector("slow", (ctx) => ctx.runId === "stuck" && gate, "slow")]);
    await send("slow", "stuck", [1]);
    await send("slow", "free", [2]);
    expect(await collected("slow", "free")).toEqual([2]);
    const run = weir.streamRun("slow", "stuck");
    await expect
      .poll(async () => (await run.state()).stepStates)
      .toEqual({ collect: "terminated", slow: "running" });
    release();
    expect((await run.result()).stepResults).toEqual({ collect: [1], slow: [1] });
  });

  test.each([
    ["throws", () => Promise.reject(new Error("boom")), /boom/],
    ["emits to no stream", (ctx) => ctx.emit("", "x"), /stream is 0 bytes/],
    ["saves too much", (ctx) => ctx.saveCheckpoint("x".repeat(17_000_000)), /the limit is/],
  ])(
    "a turn that always %s commits nothing, is dead-lettered, and the step goes on",
    async (name, fail, text) => {
      const stream = name.replaceAll(" ", "-");
      await send(stream, "r", [1, 2, 3]);
      await weir.serve([collector(stream, (ctx) => ctx.signal.payload === 2 && fail(ctx))]);
      expect(await collected(stream, "r")).toEqual([1, 3]);
      const message = expect.stringMatching(text);
      expect(await deadLetters(`run.${stream}.>`)).toMatchObject([
        { cause: DeadLetterCause.TURN_FAILED, attempts: 5, step: "collect", errorMessage: message },
      ]);
      expect((await eventsOf(stream))[0]).toMatchObject({
        type: "signal.dead-lettered",
        variables: { SIGNAL_TYPE: "item", STEP_NAME: "collect", ERROR_MESSAGE: message },
      });
    },
  );

  test("a bad payload, body or subject is a dead letter, and blocks nothing", async () => {
    const run = (ctx) => ctx.signal && Promise.all([ctx.setResult(ctx.signal.payload), ctx.terminate()]);
    await weir.serve([streamStep({ name: "collect", stream: "bad", signals: { n: z.number() }, run })]);
    for (const [subject, body] of [
      ["bad.r.n", '"text"'],
      ["bad.r.n", "{"],
      ["bad.r.%6E", "1"],
      ["bad.r", "2"],
      ["bad.%72.n", "3"],
      ["bad.r.n", "4"],
    ])
      await publisher.request(`weir.signal.${subject}`, body);
    expect(await collected("bad", "r")).toBe(4);
    expect(await deadLetters("run.bad.>")).toMatchObject([
      { cause: DeadLetterCause.INVALID_PAYLOAD, attempts: 1, errorMessage: expect.stringMatching(/number/) },
      { cause: DeadLetterCause.NOT_JSON },
      { cause: DeadLetterCause.MALFORMED },
    ]);
    await expect.poll(() => deadLetters("stray.>")).toHaveLength(2);
  });

  test("a largest signal reaches a step that has a large checkpoint", async () => {
    const run = async (ctx) => {
      if (!ctx.signal) return ctx.saveCheckpoint("c".repeat(900_000));
      await ctx.setResult([(await ctx.getCheckpoint()).length, ctx.signal.payload.length]);
      await ctx.terminate();
    };
    await weir.serve([streamStep({ name: "collect", stream: "large", signals: ["blob"], run })]);
    await publisher.request("weir.signal.large.r.blob", JSON.stringify("p".repeat(1_048_000)), {
      timeout: 30_000,
    });
    expect(await collected("large", "r")).toEqual([900_000, 1_048_000]);
  });

  test("an unknown run, a bad name and a doubled step are refused at once", async () => {
    await expect(weir.streamRun("none", "r").result()).rejects.toMatchObject({ code: "not_found" });
    await expect(weir.streamRun("none", "r").state()).rejects.toMatchObject({ code: "not_found" });
    await expect(weir.emit("none", "a..b")).rejects.toMatchObject({ code: "invalid_argument" });
    await expect(weir.serve([collector("twice"), collector("twice")])).rejects.toThrow(/two steps named/);
  });
});
