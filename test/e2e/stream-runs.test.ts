import { DeadLetterRecords, deadLetterFilter, storeDeadLetter } from "@weir/broker";
import { afterAll, beforeAll, expect, test } from "vitest";
import { streamStep } from "weir";
import { counted, payloadsOf } from "./stream-store.fixture.ts";
import { startStreamSystem } from "./stream-system.fixture.ts";

let system;
let weir;
let broker;
beforeAll(async () => {
  system = await startStreamSystem();
  weir = system.weir;
  broker = system.observer.broker;
});
afterAll(() => system?.stop());

/** Notes each payload, suspends on "wait" and ends on "end". */
const noting = (stream, name = "s") =>
  streamStep({
    stream,
    name,
    signals: ["note", "wait", "end"],
    async run(ctx) {
      if (!ctx.signal) return;
      const notes = [...((await ctx.getCheckpoint()) ?? []), ctx.signal.payload];
      await ctx.saveCheckpoint(notes);
      await ctx.setResult(notes);
      if (ctx.signal.type === "wait") await ctx.suspend("approval", { resumeSignals: ["end"] });
      if (ctx.signal.type === "end") await ctx.terminate();
    },
  });

test("first signals are sent once, however many starts race", async () => {
  await weir.serve([noting("first")]);
  const signals = [1, 2].map((payload) => ({ type: "note", payload }));
  const [run] = await Promise.all([1, 2, 3].map(() => weir.startStream("first", { signals })));
  await weir.emit("first", "end", 3);
  expect((await run.result()).stepResults).toEqual({ s: [1, 2, 3] });
  await weir.startStream("first", { signals });
  expect(await payloadsOf(run)).toEqual([1, 2, 3]);
});

test("every call about an unknown run is not-found", async () => {
  const run = weir.streamRun("first", "nobody");
  const watch = () => run.watch()[Symbol.asyncIterator]().next();
  for (const ask of [run.state, run.result, run.describe, run.signals, run.cancel, watch])
    await expect(ask()).rejects.toMatchObject({ code: "not_found" });
});

test("a watch and a result follow a run through a gateway restart, and both stop on an abort", async () => {
  await weir.serve([noting("watched")]);
  const run = await weir.startStream("watched");
  const seen = [];
  const watching = (async () => {
    for await (const { status } of run.watch()) if (status !== seen.at(-1)) seen.push(status);
  })();
  const abort = new AbortController();
  const aborted = run.watch({ signal: abort.signal })[Symbol.asyncIterator]();
  await aborted.next();
  const waits = [run.result({ signal: abort.signal }), aborted.next()];
  abort.abort();
  await Promise.all(waits.map((wait) => expect(wait).rejects.toMatchObject({ code: "canceled" })));

  const result = run.result();
  await system.gateway.pause();
  await system.gateway.start();
  await weir.emit("watched", "wait");
  expect((await result).status).toBe("suspended");
  await expect.poll(() => seen).toEqual(["running", "suspended"]);
  await weir.emit("watched", "end");
  await watching;
  expect(seen.at(-1)).toBe("completed");
});

test("a step in mid-turn is running, and once its run is cancelled that turn commits nothing", async () => {
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  const run = async (ctx) => {
    await held;
    await ctx.setResult("late");
  };
  const worker = await weir.serve([streamStep({ stream: "busy", name: "s", signals: ["t"], run })]);
  const handle = await weir.startStream("busy");
  await expect.poll(async () => (await handle.state()).stepStates).toEqual({ s: "running" });
  await handle.cancel("not needed");
  release();
  await worker.close();
  expect(await handle.result()).toEqual({
    status: "completed",
    stepStates: { s: "cancelled" },
    stepReasons: { s: "not needed" },
    stepResults: {},
  });
});

test("a run that is cancelled before its stream has a step stays completed, and later signals are counted", async () => {
  const run = await weir.startStream("early");
  await expect
    .poll(async () => (await weir.streamRuns({ stream: "early" })).items)
    .toMatchObject([{ status: "running" }]);
  await run.cancel();
  await weir.serve([noting("early")]);
  const before = await counted(system.store, "weir_signals_after_completion_total");
  await weir.emit("early", "note");
  await expect.poll(() => counted(system.store, "weir_signals_after_completion_total")).toBe(before + 1);
  expect(await run.result()).toMatchObject({ status: "completed", stepResults: {} });
});

test("removing a step cancels it in unfinished runs, and the other steps go on", async () => {
  await weir.serve([noting("deploy", "kept")]);
  const old = await weir.serve([noting("deploy", "old")]);
  const run = await weir.startStream("deploy", { signals: [{ type: "wait" }] });
  await run.result();
  await old.close();
  await weir.removeStep("deploy", "old");
  await expect(weir.removeStep("deploy", "odl")).rejects.toMatchObject({ code: "not_found" });
  expect((await weir.streamRuns({ stream: "deploy" })).items[0].stepStates).toEqual({
    kept: "suspended",
    old: "cancelled",
  });
  await weir.emit("deploy", "end");
  expect((await run.result()).stepStates).toEqual({ kept: "terminated", old: "cancelled" });
  const { items } = await weir.streams();
  expect(items.find(({ name }) => name === "deploy").steps).toEqual([
    { name: "kept", signals: ["note", "wait", "end"] },
  ]);
});

test("odd ids stay apart, and are listed by stream and status a page at a time", async () => {
  const stream = "odd.* >";
  const ids = ["a", "a.b", "a%2Eb", "a=2Eb", "a b", "*", ">", "日本語", "😀", "-", "\uFEFFa"];
  await weir.serve([noting(stream)]);
  for (const runId of ids) await weir.emit(stream, "wait", runId, { runId });
  for (const runId of ids)
    expect((await weir.streamRun(stream, runId).result()).stepResults.s).toEqual([runId]);
  const first = await weir.streamRuns({ stream, status: "suspended", limit: 7 });
  const rest = await weir.streamRuns({ stream, status: "suspended", pageToken: first.nextPageToken });
  expect([first.items.length, rest.nextPageToken]).toEqual([7, undefined]);
  expect([...first.items, ...rest.items].map(({ runId }) => runId).sort()).toEqual(ids.toSorted());
  expect(first.items[0]).toMatchObject({ stepReasons: { s: "approval" }, resumeSignals: { s: ["end"] } });
  expect((await weir.streamRuns({ status: "suspended" })).items).toHaveLength(ids.length);
  expect((await weir.streamRuns({ stream, status: "completed" })).items).toEqual([]);
  await expect(weir.emit(stream, "wait", 1, { runId: "\uD800" })).rejects.toThrow("lone surrogate");
});

test("a redriven signal or first start reaches only the step that failed, once", async () => {
  let broken = true;
  const seen = { good: [], bad: [] };
  const step = (name) =>
    streamStep({
      stream: "redrive",
      name,
      signals: ["t", "end"],
      retry: { attempts: 1 },
      async run({ signal, terminate }) {
        if (name === "bad" && broken) throw new Error("broken");
        seen[name].push(signal ? `${signal.id} ${signal.runSequence}` : "start");
        if (signal?.type === "end") await terminate();
      },
    });
  await weir.serve([step("good"), step("bad")]);
  for (const id of ["a", "b", "c"]) await weir.emit("redrive", "t", { id }, { id });
  const letters = async () => (await weir.deadLetters({ stream: "redrive", runId: "default" })).items;
  await expect.poll(letters).toHaveLength(4);
  const [start, a, b, c] = await letters();
  expect(a).toMatchObject({ cause: "turn_failed", step: "bad", signalId: "a", body: '{"id":"a"}' });
  const stored = await new DeadLetterRecords(broker).scan(deadLetterFilter({ id: a.id })).next();

  broken = false;
  await weir.redriveDeadLetter(start.id);
  const tries = await Promise.allSettled([a, a, a].map(({ id }) => weir.redriveDeadLetter(id)));
  expect(tries.filter(({ status }) => status === "fulfilled")).toHaveLength(1);
  await weir.discardDeadLetter(b.id);
  await storeDeadLetter(broker, stored.value.value.letter);
  expect(await letters()).toEqual([c]);
  await weir.emit("redrive", "end", {}, { id: "z" });
  await weir.streamRun("redrive").result();
  expect(seen).toEqual({ good: ["start", "a 1", "b 2", "c 3", "z 4"], bad: ["start", "a 1", "z 4"] });
  await expect(weir.redriveDeadLetter(c.id)).rejects.toThrow('step "bad" has ended');
});
