import { signalDispatcher } from "@weir/signal-dispatcher";
import { afterAll, beforeAll, expect, test } from "vitest";
import { streamStep } from "weir";
import { startService } from "#launcher";
import { startStreamSystem } from "./stream-system.fixture.ts";

let system;
let weir;
beforeAll(async () => {
  system = await startStreamSystem();
  weir = system.weir;
});
afterAll(() => system?.stop());

const serve = (stream, signals) =>
  weir.serve([
    streamStep({
      name: "a",
      stream,
      signals,
      async run(ctx) {
        const seen = (await ctx.getCheckpoint()) ?? [];
        await ctx.saveCheckpoint(ctx.signal ? [...seen, ctx.signal.type] : seen);
      },
    }),
  ]);
const seenIn = (stream) => async () => (await weir.streamRun(stream).describe()).stepCheckpoints.a;
const warned = (stream) => () =>
  system.dispatcher.logged.some((line) => line.stream === stream && /waits for a worker/.test(line.msg));

test("a dispatcher that has just started passes over no type that only the newer workers subscribe to", async () => {
  await serve("restart", ["old", "new"]);
  await serve("restart", ["old"]);
  await weir.startStream("restart");
  await expect.poll(seenIn("restart")).toEqual([]);
  await system.dispatcher.stop();
  for (const type of ["new", "other", "old"]) await weir.emit("restart", type);
  system.dispatcher = await startService(system.server, signalDispatcher());
  await expect.poll(seenIn("restart")).toEqual(["new", "old"]);
});

test("an old worker that is back first after an outage costs the newer ones no signal", async () => {
  const first = await serve("outage", ["old", "new"]);
  await weir.startStream("outage");
  await expect.poll(seenIn("outage")).toEqual([]);
  await first.close();
  // A new dispatcher has forgotten the worker, as one does after an outage, and "other" shows when it is settled.
  await system.dispatcher.stop();
  system.dispatcher = await startService(system.server, signalDispatcher());
  await serve("settled", ["old"]);
  for (const type of ["other", "old"]) await weir.emit("settled", type);
  await expect.poll(seenIn("settled")).toEqual(["old"]);

  for (const type of ["new", "old"]) await weir.emit("outage", type);
  await serve("outage", ["old"]);
  await weir.emit("outage", "old", {}, { runId: "beside" });
  const beside = async () => (await weir.streamRun("outage", "beside").describe()).stepCheckpoints.a;
  await expect.poll(beside).toEqual(["old"]);
  await serve("outage", ["old", "new"]);
  await expect.poll(seenIn("outage")).toEqual(["new", "old"]);
});

test("after a rollback, a signal of the withdrawn type waits until an old worker registers again", async () => {
  await serve("rollback", ["old"]);
  await (await serve("rollback", ["old", "new"])).close();
  for (const type of ["new", "old"]) await weir.emit("rollback", type);
  await expect.poll(warned("rollback")).toBe(true);
  expect(await seenIn("rollback")()).toEqual([]);
  await serve("rollback", ["old"]);
  await expect.poll(seenIn("rollback")).toEqual(["old"]);
});

test("the timeline says what became of each signal, and a deploy does not rewrite it", async () => {
  const step = (name, signals) =>
    streamStep({
      name,
      stream: "fates",
      signals,
      retry: { attempts: 1 },
      async run(ctx) {
        if (ctx.signal?.type === "bad") throw new Error("no");
        if (ctx.signal?.type === "pause") await ctx.suspend("paused", { resumeSignals: ["stop"] });
        if (ctx.signal?.type === "stop") await ctx.terminate();
      },
    });
  const run = weir.streamRun("fates");
  const fates = async () => (await run.signals()).items.map(({ fate, stepFates }) => [fate, stepFates]);
  const first = await weir.serve([step("a", ["old", "bad", "pause", "stop"]), step("b", ["old", "stop"])]);
  for (const type of ["old", "new", "bad", "pause", "old"]) await weir.emit("fates", type);
  system.observer.broker.nats.publish("weir.signal.fates.default.old", "not JSON");
  const before = [
    ["handled", { a: "handled", b: "handled" }],
    ["unwanted", {}],
    ["dead_lettered", { a: "dead_lettered" }],
    ["handled", { a: "handled" }],
    ["held", { a: "held", b: "handled" }],
    ["dead_lettered", {}],
  ];
  await expect.poll(fates).toEqual(before);

  await first.close();
  await weir.serve([step("a", ["old", "new", "stop"]), step("b", ["stop"])]);
  expect(await fates()).toEqual(before);
  await weir.emit("fates", "stop");
  await run.result();
  await weir.emit("fates", "old");
  expect(await fates()).toEqual([
    ...before.with(4, ["handled", { a: "step_ended", b: "handled" }]),
    ["handled", { a: "handled", b: "handled" }],
    ["run_completed", {}],
  ]);
});
