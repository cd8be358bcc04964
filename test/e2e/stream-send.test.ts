import { buckets, subjects } from "@weir/broker";
import { checkpointStore } from "@weir/checkpoint-store";
import { hookExecutor } from "@weir/hook-executor";
import { signalDispatcher } from "@weir/signal-dispatcher";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { streamStep } from "weir";
import { numbersOf, range, StoryRig, startService } from "#launcher";

const story = {
  steps: [{ name: "a" }, { name: "b" }],
  streaming: { delivery: { replay: { mode: "durable" } } },
};
let rig;
let weir;
let dispatcher;
let store;

beforeAll(async () => {
  rig = await StoryRig.start();
  weir = rig.weir;
  dispatcher = await startService(rig.server, signalDispatcher());
  store = await startService(rig.server, checkpointStore());
  await weir.serve([
    streamStep({
      name: "speaker",
      stream: "speech",
      signals: ["say"],
      async run(ctx) {
        if (!ctx.signal) return;
        const { to = "b", n, bytes } = ctx.signal.payload;
        await ctx.send(to, { payload: { n, text: "x".repeat(bytes ?? 0) } });
      },
    }),
  ]);
});
afterAll(async () => {
  await weir.close();
  await Promise.all([dispatcher.stop(), store.stop()]);
  await rig.stop();
});

const say = (runId, payload) => weir.emit("speech", "say", payload, { runId });

/** As after a crash that came before the store had noted what it published. */
async function replayOutboxes(meanwhile) {
  await store.stop();
  const filter = subjects.bucketKey(buckets.replayCursors, "outbox.*");
  await dispatcher.broker.jsm.streams.purge(`KV_${buckets.replayCursors}`, { filter });
  await meanwhile?.();
  store = await startService(rig.server, checkpointStore());
}

test("a step's sends reach the engram once each and in order, also those made while the hub is away", async () => {
  const run = await rig.run(story);
  const b = await rig.listen(run, "b");
  for (const n of range(1, 5)) await say(run, { n });
  await rig.restartHub(async () => {
    for (const n of range(6, 9)) await say(run, { n });
  });
  await say(run, { n: 10, bytes: 400_000 });
  await expect.poll(() => numbersOf(b)).toEqual(range(1, 10));
  expect(b.messages[9].payload.text).toHaveLength(400_000);
  await b.stop();
});

test("a send to an unknown step or run is a dead letter, and can be redriven once the run exists", async () => {
  const run = await rig.apply(story);
  const letters = async () => (await weir.deadLetters({ stream: "speech", runId: run })).items;
  await say(run, { n: 1 });
  await expect.poll(letters).toMatchObject([{ cause: "send_refused", step: "b" }]);
  await weir.runStory(run, { name: run });
  const b = await rig.listen(run, "b");
  await say(run, { n: 2, to: "nobody" });
  await say(run, { n: 3 });
  await expect.poll(() => numbersOf(b)).toEqual([3]);
  const [early, astray] = await letters();
  expect(astray).toMatchObject({ cause: "send_refused", step: "nobody" });
  await weir.redriveDeadLetter(early.id);
  await say(run, { n: 4 });
  await expect.poll(() => numbersOf(b)).toEqual([3, 1, 4]);
  await b.stop();
});

test("a send is not doubled by a store that replays its outbox to a new hub", async () => {
  const run = await rig.run(story);
  const b = await rig.listen(run, "b");
  await say(run, { n: 1 });
  await expect.poll(() => numbersOf(b)).toEqual([1]);
  await replayOutboxes(() => rig.restartHub());
  await say(run, { n: 2 });
  await expect.poll(() => numbersOf(b)).toEqual([1, 2]);
  await b.stop();
});

test("redrives do not make the hub forget which of a run's sends it has had", async () => {
  const run = await rig.apply(story);
  const letters = async () => (await weir.deadLetters({ stream: "speech", runId: run })).items;
  for (const n of [1, 2]) await say(run, { n });
  await expect.poll(letters).toHaveLength(2);
  await weir.runStory(run, { name: run });
  const b = await rig.listen(run, "b");
  await say(run, { n: 3 });
  await expect.poll(() => numbersOf(b)).toEqual([3]);
  for (const { id } of await letters()) await weir.redriveDeadLetter(id);
  await replayOutboxes();
  await say(run, { n: 4 });
  await expect.poll(() => numbersOf(b)).toContain(4);
  expect(numbersOf(b)).toEqual([3, 1, 2, 4]);
  await b.stop();
});

test("a refused send stays refused when its outbox is replayed, so its redrive is its only delivery", async () => {
  const run = await rig.apply(story);
  const letters = async () => (await weir.deadLetters({ stream: "speech", runId: run })).items;
  await say(run, { n: 1 });
  await expect.poll(letters).toHaveLength(1);
  await weir.runStory(run, { name: run });
  const b = await rig.listen(run, "b");
  await weir.redriveDeadLetter((await letters())[0].id);
  await replayOutboxes();
  await say(run, { n: 2 });
  await expect.poll(() => numbersOf(b)).toContain(2);
  expect(numbersOf(b)).toEqual([1, 2]);
  await b.stop();
});

/** Starts a Story run whose step "a" signals `stream`, and connects to that step. */
async function openCall(namespace, run, stream, hooks = []) {
  const steps = [
    { name: "a", ref: { name: "engram" } },
    { name: "note", needs: ["a"], type: "signal", with: { stream, type: "said" } },
  ];
  const content = JSON.stringify({
    apiVersion: "bubustack.io/v1alpha1",
    kind: "Story",
    metadata: { name: run, namespace },
    spec: {
      pattern: "realtime",
      transports: [{ name: "t", transportRef: "t" }],
      steps,
      lifecycle_hooks: hooks,
    },
  });
  await weir.apply({ name: "call.json", content });
  await weir.runStory(run, { name: run, namespace });
  const controller = new AbortController();
  const heard = [];
  const { send } = await new Promise((resolve, reject) => {
    const ended = weir.engram(
      { run, namespace, step: "a", signal: controller.signal },
      async (input, output) => {
        resolve(output);
        for await (const message of input) heard.push(message.payload);
      },
    );
    ended.catch(reject);
    onTestFinished(() => {
      controller.abort();
      return ended;
    });
  });
  return { heard, say: (payload = {}) => send({ payload }) };
}

/** Saves where each signal came from. */
const noter = (stream, name, each) =>
  streamStep({
    name,
    stream,
    signals: ["said"],
    async run(ctx) {
      if (ctx.signal) {
        const { sourceNamespace, sourceRunId, sourceStep, runSequence } = ctx.signal;
        const note = `${runSequence} ${sourceNamespace}/${sourceRunId}/${sourceStep}`;
        await ctx.saveCheckpoint([...((await ctx.getCheckpoint()) ?? []), note]);
      }
      await each?.(ctx);
    },
  });
const timeline = (stream, run) => async () => {
  const page = await weir
    .streamRun(stream, run)
    .signals()
    .catch(() => undefined);
  return page?.items ?? [];
};
const fatesOf = (stream, run) => async () => (await timeline(stream, run)()).map(({ fate }) => fate);

test("of two namespaces that signal one stream run at once, the first keeps it, also after a restart", async () => {
  await weir.serve([noter("notes", "one"), noter("notes", "two")]);
  const [north, south] = await Promise.all(["north", "south"].map((each) => openCall(each, "call", "notes")));
  await Promise.all([north.say(), south.say()]);
  await expect.poll(fatesOf("notes", "call")).toEqual(["handled", "refused"]);
  const [first, second] = await timeline("notes", "call")();
  expect(first).toMatchObject({ sourceRunId: "call", sourceStep: "note" });
  const [owner, other] = first.sourceNamespace === "north" ? [north, south] : [south, north];

  await replayOutboxes(() => dispatcher.stop());
  await other.say();
  await expect.poll(timeline("notes", "call")).toHaveLength(3);
  dispatcher = await startService(rig.server, signalDispatcher());
  await owner.say();
  await expect.poll(fatesOf("notes", "call")).toEqual(["handled", "refused", "refused", "handled"]);
  const notes = [1, 2].map((n) => `${n} ${first.sourceNamespace}/call/note`);
  expect(await weir.streamRun("notes", "call").describe()).toMatchObject({
    namespace: first.sourceNamespace,
    stepCheckpoints: { one: notes, two: notes },
  });
  const { items } = await weir.deadLetters({ stream: "notes" });
  expect(items).toMatchObject([
    { cause: "wrong_namespace", signalId: second.id },
    { cause: "wrong_namespace" },
  ]);
  await expect(weir.redriveDeadLetter(items[0].id)).rejects.toThrow(
    `belongs to namespace "${first.sourceNamespace}"`,
  );
});

test("a stream run sends to its own namespace unless told otherwise, and passes it on with what it emits", async () => {
  const relay = async (ctx) => {
    await ctx.send("a", { payload: { n: ctx.signal?.runSequence ?? 0 } });
    if (!ctx.signal) return;
    await ctx.send("a", { payload: { n: -1 } }, { namespace: "default" });
    await ctx.emit("onward", "said", {}, { delay: 1 });
  };
  await weir.serve([noter("relay", "relay", relay)]);
  const north = await openCall("north", "reply", "relay");
  const stranger = await openCall("default", "reply", "onward");
  await north.say();
  await expect.poll(() => north.heard).toEqual([{ n: 0 }, { n: 1 }]);
  await expect.poll(fatesOf("onward", "reply")).toEqual(["waiting"]);
  await stranger.say();
  await expect.poll(fatesOf("onward", "reply")).toEqual(["waiting", "refused"]);
  await expect.poll(() => stranger.heard).toEqual([{ n: -1 }]);
});

test("a Story's signal hook ties a run to its namespace, unless it names one fixed run", async () => {
  const executor = await startService(rig.server, hookExecutor({}));
  onTestFinished(() => executor.stop());
  await weir.serve([noter("hooked", "one")]);
  const action = { type: "signal", stream: "hooked", signal: "said" };
  const hooks = [
    { name: "own", on: "steprun.ready", action },
    { name: "all", on: "steprun.ready", action: { ...action, run: "audit" } },
  ];
  await openCall("north", "ready", "unused", hooks);
  await expect.poll(fatesOf("hooked", "ready")).toEqual(["handled"]);
  await openCall("south", "ready", "unused", hooks);
  await expect.poll(fatesOf("hooked", "ready")).toEqual(["handled", "refused"]);
  await expect.poll(fatesOf("hooked", "audit")).toEqual(["handled", "handled"]);
  const { stepCheckpoints } = await weir.streamRun("hooked", "ready").describe();
  expect(stepCheckpoints.one).toEqual(["1 north/ready/a"]);
});
