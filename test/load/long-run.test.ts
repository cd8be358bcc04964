import { buckets, keyOf, shardOf, streamOfBucket, subjects } from "@weir/broker";
import { expect, onTestFinished, test } from "vitest";
import { streamStep } from "weir";
import { startStreamSystem } from "../e2e/stream-system.fixture.ts";
import { NO_TIME_LIMIT, whileProgressing } from "../launcher/progress.ts";

test(
  "one run takes 100,000 signals, and its stored record does not grow with them",
  NO_TIME_LIMIT,
  async () => {
    // A sync for each of 100,000 publishes would take most of a minute, and this test does not cut the power.
    const system = await startStreamSystem({ sync: "relaxed" });
    onTestFinished(() => system.stop());
    const { weir } = system;
    const { broker } = system.observer;
    const progress = { published: 0, turns: 0 };
    const count = async (ctx) => {
      progress.turns++;
      if (!ctx.signal) return;
      const before = (await ctx.getCheckpoint()) ?? 0;
      if (ctx.signal.type === "n") return ctx.saveCheckpoint(before + 1);
      await ctx.setResult(before);
      await (ctx.signal.type === "end" ? ctx.terminate() : ctx.suspend("measured"));
    };
    await weir.serve([
      streamStep({ name: "count", stream: "long", signals: ["n", "rest", "end"], run: count }),
    ]);
    const run = await weir.startStream("long", { runId: "r" });
    const key = subjects.bucketKey(buckets.streamRuns, keyOf(shardOf("long", "r"), "long", "r"));
    const bytesAfter = async (thousands, total) => {
      for (let left = thousands; left > 0; left--) {
        for (let n = 1; n < 1_000; n++) broker.nats.publish(subjects.signal("long", "r", "n"));
        await broker.js.publish(subjects.signal("long", "r", "n"), "", { timeout: 60_000 });
        progress.published++;
      }
      await weir.emit("long", "rest", {}, { runId: "r" });
      expect((await run.result()).stepResults).toEqual({ count: total });
      return (await broker.jsm.streams.getMessage(streamOfBucket(buckets.streamRuns), { last_by_subj: key }))
        .data.length;
    };
    await whileProgressing(
      () => progress,
      async () => {
        const early = await bytesAfter(1, 1_000);
        // Its counters gain a digit or two, and retention may have left its mark.
        expect(await bytesAfter(99, 100_000)).toBeLessThanOrEqual(early + 64);
        await weir.emit("long", "end", {}, { runId: "r" });
        expect((await run.result()).status).toBe("completed");
      },
    );
  },
);
