import { buckets, LargeValues, streams } from "@weir/broker";
import { checkpointStore } from "@weir/checkpoint-store";
import { afterAll, beforeAll, expect, test } from "vitest";
import { streamStep } from "weir";
import { startService } from "../launcher/index.ts";
import { messagesIn, payloadsOf } from "./stream-store.fixture.ts";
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

const LARGE_VALUES = "OBJ_weir_large_values";

async function shortenRetention() {
  await system.store.stop();
  system.store = await startService(system.server, checkpointStore({ retentionMs: 400 }));
}

const step = (stream, name) =>
  streamStep({
    stream,
    name,
    signals: ["t", "bad", "end"],
    retry: { attempts: 1 },
    async run(ctx) {
      if (ctx.signal?.type === "bad") throw new Error("bad");
      if (ctx.signal?.type !== "end") return;
      await ctx.setResult(
        ctx.signal.payload === "large" ? "x".repeat(16 * 1024 * 1024 - 2) : ctx.signal.runSequence,
      );
      await ctx.terminate();
    },
  });

test("a completed run goes with its signals, timers, large values and dead letters, as does an orphaned value", async () => {
  await weir.serve([step("old", "s")]);
  await weir.emit("old", "bad");
  await weir.emit("old", "t", {}, { delay: "1h" });
  await weir.emit("old", "end", "large");
  const run = weir.streamRun("old");
  expect((await run.result()).stepResults.s.length).toBe(16 * 1024 * 1024 - 2);
  await new LargeValues(broker).put({ stream: "old", runId: "crashed" }, Buffer.from("1"));
  await broker.js.publish("weir.signal.stray");
  await expect.poll(async () => (await weir.deadLetters()).items).toHaveLength(2);

  await shortenRetention();
  const stores = [
    streams.signals,
    streams.timers,
    LARGE_VALUES,
    `KV_${buckets.streamRuns}`,
    `KV_${buckets.deadLetters}`,
  ];
  await expect
    .poll(() => Promise.all(stores.map((name) => messagesIn(broker, name))))
    .toEqual([0, 0, 0, 0, 0]);
  await expect(run.state()).rejects.toMatchObject({ code: "not_found" });
});

test("a live run's handled signals are trimmed up to its oldest dead letter, and a new step counts on from there", async () => {
  await weir.serve([step("long", "s")]);
  for (const [n, type] of ["t", "t", "bad", "t", "t"].entries()) await weir.emit("long", type, n + 1);
  const run = weir.streamRun("long");
  await expect.poll(() => payloadsOf(run)).toEqual([3, 4, 5]);
  await weir.discardDeadLetter((await weir.deadLetters({ stream: "long" })).items[0].id);
  await expect.poll(() => payloadsOf(run)).toEqual([5]);
  await weir.serve([step("long", "joined")]);
  await weir.emit("long", "end");
  expect((await run.result()).stepResults).toEqual({ s: 6, joined: 6 });
});

test("a signal that a suspended step holds is never trimmed", async () => {
  const holder = streamStep({
    stream: "held",
    name: "s",
    signals: ["t", "wait", "go"],
    run: async (ctx) => {
      if (ctx.signal?.type === "wait") await ctx.suspend("later", { resumeSignals: ["go"] });
    },
  });
  await weir.serve([holder]);
  for (const [n, type] of ["t", "wait", "t", "t"].entries()) await weir.emit("held", type, n + 1);
  await expect.poll(() => payloadsOf(weir.streamRun("held"))).toEqual([2, 3, 4]);
});
