import { buckets, subjects } from "@weir/broker";
import { checkpointStore } from "@weir/checkpoint-store";
import { signalDispatcher } from "@weir/signal-dispatcher";
import { afterAll, beforeAll, expect, test } from "vitest";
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
