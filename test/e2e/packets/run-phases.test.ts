import { hookExecutor } from "@weir/hook-executor";
import { hubRouter } from "@weir/hub-router";
import { SessionState, StoryRunPhase } from "@weir/proto/weir/v1/story_run";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { numbered, numbersOf, rawStep, StoryRig, startReceiver, startService } from "#launcher";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start({ leftMs: 300, lostMs: 1_000 });
});
afterAll(() => rig.stop());

const steps = [{ name: "a" }, { name: "b" }];
const streaming = { delivery: { replay: { mode: "durable" } } };
const stateOf = async (name) => (await rig.runs.getStoryRun({ name: { name } })).run;
const phaseOf = async (name) => (await stateOf(name)).phase;

describe.concurrent("a run", () => {
  test("is pending, then running, and succeeds when its engrams have left", async ({ expect }) => {
    const run = await rig.run({ steps, streaming });
    expect(await stateOf(run)).toMatchObject({ phase: StoryRunPhase.PENDING, waitingFor: ["a", "b"] });
    const b = await rig.listen(run, "b");
    expect(await stateOf(run)).toMatchObject({ phase: StoryRunPhase.RUNNING, waitingFor: ["a"] });
    await rig.send(run, "a", numbered(1, 2));
    await expect.poll(() => numbersOf(b)).toEqual([1, 2]);
    await b.stop();
    await expect.poll(() => phaseOf(run)).toBe(StoryRunPhase.SUCCEEDED);
    expect((await stateOf(run)).steps).toMatchObject([
      { id: "a", sent: 2n, session: SessionState.LEFT },
      { id: "b", routed: { a: 2n }, sources: ["a"], drops: [] },
    ]);
    await expect(rig.listen(run, "b")).rejects.toThrow(`run "${run}" has ended as Succeeded`);
    await expect(rig.weir.runStory(run, { name: run })).rejects.toThrow(
      "has ended as Succeeded. Choose another name.",
    );
  });

  test("fails when its engrams are lost, unless packets are still owed to one", async ({ expect }) => {
    const owed = await rig.run({ steps, streaming });
    await rig.send(owed, "a", numbered(1, 1));
    const lost = await rig.run({ steps, streaming });
    const a = rawStep(rig.gateway, lost, "a");
    await expect.poll(() => phaseOf(lost)).toBe(StoryRunPhase.RUNNING);
    await a.cut();
    await expect
      .poll(() => stateOf(lost))
      .toMatchObject({ phase: StoryRunPhase.FAILED, reason: expect.stringContaining("TopologyTerminated") });
    const b = await rig.listen(owed, "b");
    await expect.poll(() => numbersOf(b)).toEqual([1]);
  });

  test("times out, and counts what it had not delivered", async ({ expect }) => {
    const run = await rig.run({ steps, streaming, spec: { policy: { timeouts: { story: "3s" } } } });
    await rig.send(run, "a", numbered(1, 2)).catch((error) => expect(error.message).toContain("has ended"));
    await expect.poll(() => phaseOf(run)).toBe(StoryRunPhase.TIMEOUT);
    const {
      steps: [a],
    } = await stateOf(run);
    await expect
      .poll(async () => (await stateOf(run)).steps[1].drops.reduce((sum, { count }) => sum + count, 0n))
      .toBe(a.sent);
  });

  test("that is cancelled drains first, and then ends its engrams", async ({ expect }) => {
    const run = await rig.run({
      steps,
      streaming,
      spec: { policy: { timeouts: { gracefulShutdownTimeout: "60s" } } },
    });
    const b = await rig.listen(run, "b", () => false);
    await rig.send(run, "a", numbered(1, 2));
    await expect.poll(() => numbersOf(b)).toEqual([1, 2]);
    const { run: cancelled } = await rig.runs.cancelStoryRun({ name: { name: run } });
    expect(cancelled).toMatchObject({ phase: StoryRunPhase.RUNNING, cancelRequested: true });
    for (const message of b.messages) message.done();
    await b.ended;
    expect(await phaseOf(run)).toBe(StoryRunPhase.FINISHED);
  });

  test("that is cancelled and does not drain in time is cut off", async ({ expect }) => {
    const run = await rig.run({
      steps,
      streaming,
      spec: { policy: { timeouts: { gracefulShutdownTimeout: "200ms" } } },
    });
    const b = await rig.listen(run, "b", () => false);
    await rig.send(run, "a", numbered(1, 1));
    await expect.poll(() => numbersOf(b)).toEqual([1]);
    await rig.runs.cancelStoryRun({ name: { name: run } });
    await b.ended;
    expect(await phaseOf(run)).toBe(StoryRunPhase.CANCELED);
  });

  test("that is cancelled gives a best-effort step its graceful shutdown time to answer", async ({
    expect,
  }) => {
    const spec = { policy: { timeouts: { gracefulShutdownTimeout: "60s" } } };
    const [run, hasty] = [
      await rig.run({ steps: [...steps, { name: "c", needs: ["b"] }], spec }),
      await rig.run({ steps }),
    ];
    const [b, c] = [await rig.listen(run, "b"), await rig.listen(run, "c"), await rig.listen(hasty, "b")];
    for (const name of [run, hasty]) await rig.runs.cancelStoryRun({ name: { name } });
    await expect.poll(() => phaseOf(hasty)).toBe(StoryRunPhase.FINISHED);
    await b.send({ payload: { n: 1 } });
    await expect.poll(() => numbersOf(c)).toEqual([1]);
    await Promise.all([b.stop(), c.stop()]);
    await expect.poll(() => phaseOf(run)).toBe(StoryRunPhase.FINISHED);
  });

  test("does not start on inputs that its schema refuses", async ({ expect }) => {
    const inputsSchema = {
      type: "object",
      required: ["language"],
      properties: { language: { type: "string" } },
    };
    await expect(rig.run({ steps, inputs: { language: 7 }, spec: { inputsSchema } })).rejects.toThrow(
      /language.*string/,
    );
  });
});

test("runs are listed newest first, a page at a time", async () => {
  const story = await rig.apply({ steps });
  for (const name of ["paged-1", "paged-2", "paged-3"]) await rig.weir.runStory(story, { name });
  await rig.runs.cancelStoryRun({ name: { name: "paged-2" } });
  await expect.poll(() => phaseOf("paged-2")).toBe(StoryRunPhase.FINISHED);
  const first = await rig.runs.listStoryRuns({ search: "PAGED", pageSize: 2 });
  const second = await rig.runs.listStoryRuns({
    search: "PAGED",
    pageSize: 2,
    pageToken: first.nextPageToken,
  });
  expect([first, second].map(({ runs }) => runs.map(({ name }) => name.name))).toEqual([
    ["paged-3", "paged-2"],
    ["paged-1"],
  ]);
  expect(second.nextPageToken).toBe("");
});

test("with two hubs, each lifecycle hook fires once, and an ended run leaves no consumer, key, packet or series", async () => {
  const own = await StoryRig.start();
  const receiver = await startReceiver();
  const others = await Promise.all(
    [hubRouter(), hookExecutor({ allowLoopback: true })].map((each) => startService(own.server, each)),
  );
  onTestFinished(async () => {
    await Promise.all([...others, receiver].map((each) => each.stop()));
    await own.stop();
  });
  const hook = {
    name: "tell",
    on: ["steprun.ready", "storyrun.ready", "storyrun.finished"],
    action: { type: "webhook", url: receiver.url, body: "${EVENT} ${STEP_NAME}${PHASE}" },
  };
  const run = await own.run({ steps, streaming, spec: { lifecycle_hooks: [hook] } });
  await own.send(run, "a", numbered(1, 3));
  const engrams = [await own.listen(run, "a"), await own.listen(run, "b")];
  const series = async () =>
    (await Promise.all([own.hub, others[0]].map(({ metrics }) => metrics.metrics()))).join("");
  await expect
    .poll(series)
    .toContain(`bobravoz_hub_replay_last_ack{storyrun="${run}",step="b",partition_bucket="default"} 3`);

  await own.runs.cancelStoryRun({ name: { name: run } });
  await Promise.all(engrams.map(({ ended }) => ended));
  await expect
    .poll(() => receiver.calls.map(({ body }) => body))
    .toEqual(["steprun.ready a", "steprun.ready b", "storyrun.ready ", "storyrun.finished Finished"]);
  for (const stream of ["WEIR_INBOX_DISK", "KV_weir_story_runs"]) {
    await expect
      .poll(async () => (await own.hub.broker.jsm.streams.info(stream)).state)
      .toMatchObject({ messages: 0, consumer_count: 0 });
  }
  await expect.poll(series).not.toContain(run);
});
