import { expect, test } from "vitest";
import {
  cancelSignal,
  emit,
  getCheckpoint,
  getCurrentSignal,
  saveCheckpoint,
  send,
  setResult,
  streamStep,
  suspend,
  terminate,
} from "weir";
import { runStep } from "weir/testing";
import { z } from "zod";

const step = (run, more) => streamStep({ name: "a", stream: "s", signals: ["n", "go"], run, ...more });
const failureOf = async (run) => (await runStep(step(run, { retry: { attempts: 1 } }))).deadLetters[0]?.error;

test("signals are held while the step is suspended, and follow its resume signal", async () => {
  const collect = step(async () => {
    const signal = await getCurrentSignal();
    if (!signal) return suspend("wait", { resumeSignals: ["go"] });
    const seen = [...((await getCheckpoint()) ?? []), `${signal.type}${signal.runSequence}`];
    await saveCheckpoint(seen);
    if (seen.length === 3) await Promise.all([setResult(seen), terminate()]);
  });
  const held = [{ type: "n" }, { type: "other" }, { type: "n" }];
  expect(await runStep(collect, held)).toMatchObject({
    state: "suspended",
    reason: "wait",
    checkpoint: undefined,
  });
  expect(await runStep(collect, [...held, { type: "go" }, { type: "n" }])).toMatchObject({
    state: "terminated",
    result: ["go4", "n1", "n3"],
  });
});

test("a bad payload is a dead letter at once, a throw after its tries, and neither leaves an effect", async () => {
  const run = async (ctx) => {
    await ctx.emit("t", "x", ctx.signal.payload);
    if (ctx.signal.payload === 1) throw new Error("boom");
  };
  const numbers = step(run, { signals: { n: z.number() }, retry: { attempts: 3 } });
  const signals = ["text", 1, 2].map((payload) => ({ type: "n", payload }));
  expect(await runStep(numbers, signals, { checkpoint: 0 })).toMatchObject({
    emits: [{ payload: 2 }],
    deadLetters: [
      { cause: "invalid_payload", attempts: 1, signalId: "signal-1" },
      { cause: "turn_failed", attempts: 3, error: "boom" },
    ],
  });
});

test("an emit's id is the same on every try, differs between turns, and is enough to cancel it", async () => {
  const ids = [];
  const remind = step(async (ctx) => {
    ids.push(await emit("other", "due", {}, { runId: "é.1", delay: "1m30s", metadata: { a: "b" } }));
    if (ids.length === 1) throw new Error("once");
    if (ctx.signal) await cancelSignal(ids[0]);
  });
  const { emits, cancels } = await runStep(remind, [{ type: "n" }]);
  expect(ids[1]).toBe(ids[0]);
  expect(ids[2]).not.toBe(ids[0]);
  expect(emits[0]).toMatchObject({ id: ids[0], delay: 90_000, metadata: { a: "b" } });
  expect(cancels).toEqual([{ id: ids[0], stream: "other", runId: "é.1" }]);
});

test("a send is listed as its engram would receive it", async () => {
  const { sends } = await runStep(step(() => send("tts", { payload: { text: "hi" } })));
  expect(sends).toMatchObject([{ namespace: "default", step: "tts", message: { payload: { text: "hi" } } }]);
});

const cycle = {};
cycle.self = cycle;
test.each([
  ["a cycle", cycle, /circular/],
  ["a BigInt", { n: 1n }, /BigInt/],
  ["a Map", { a: [new Map()] }, /checkpoint\.a\[0\] is of type Map/],
  ["a Set", new Set(), /checkpoint is of type Set/],
  ["NaN", { n: Number.NaN }, /checkpoint\.n is NaN/],
  ["a function", { f: () => 1 }, /checkpoint\.f is a function/],
  ["a hole", [undefined], /checkpoint\[0\] is undefined/],
  ["bytes", { b: Buffer.from("x") }, /Uint8Array/],
  ["more than 16 MiB", "x".repeat(16 * 1024 * 1024), /the limit is 16777216/],
])("a checkpoint with %s is refused at the call", async (_, value, message) => {
  expect(await failureOf((ctx) => void ctx.saveCheckpoint(value))).toMatch(message);
});

test("a Date is saved as its text, and an undefined property is left out", async () => {
  const { checkpoint } = await runStep(step(() => saveCheckpoint({ at: new Date(0), none: undefined })));
  expect(checkpoint).toStrictEqual({ at: "1970-01-01T00:00:00.000Z" });
});

test("a primitive says so when it is called outside a turn, or after its turn", async () => {
  expect(() => terminate()).toThrow(/terminate\(\) was called outside a turn/);
  let release;
  let late;
  let kept;
  await runStep(
    step((ctx) => {
      kept = ctx;
      late = new Promise((resolve) => {
        release = resolve;
      }).then(() => getCurrentSignal());
    }),
  );
  release();
  await expect(late).rejects.toThrow(/turn has ended/);
  expect(() => kept.emit("t", "x")).toThrow(/turn has ended/);
});

test("a turn that times out is told, and what it does then is ignored", async () => {
  const hang = (ctx) =>
    new Promise(() => ctx.abortSignal.addEventListener("abort", () => ctx.saveCheckpoint("late")));
  expect(await runStep(step(hang, { timeout: "5ms", retry: { attempts: 2 } }))).toMatchObject({
    checkpoint: undefined,
    deadLetters: [{ attempts: 2, error: "The turn timed out after 5 ms." }],
  });
});

test.each([
  [{ timeout: "10" }, /`timeout`: "10" has no unit/],
  [{ retry: { attempts: 0 } }, /`retry.attempts` is 0/],
  [{ retry: { delay: -1 } }, /`retry.delay` is -1/],
  [{ retry: 3 }, /must be an object/],
])("a step with %j is refused where it is defined", (options, message) => {
  expect(() => step(terminate, options)).toThrow(message);
});
