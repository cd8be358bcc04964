import { FlowControlSignal } from "@weir/proto/transport/v1/control";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Weir } from "weir";
import { numbered, numbersOf, range, rawStep, StoryRig } from "#launcher";
import { untilCount } from "../../launcher/progress.ts";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

const steps = [{ name: "a" }, { name: "b" }];
const delivery = { semantics: "at_least_once" };
const buffer = (limits, more) => ({ steps, streaming: { backpressure: { buffer: limits }, ...more } });
const buffered = (run) => rig.metric("bobravoz_hub_buffer_current_size", { storyrun: run, step: "b" });
const audio = (n) => ({
  audio: { pcm: Buffer.alloc(640), sampleRateHz: 16_000, channels: 1 },
  payload: { n },
});

describe.concurrent("a step's buffer", () => {
  test.for([
    ["by default under best_effort", { maxMessages: 3 }, {}, [1, 2, 3], "buffer_full"],
    ["by drop_oldest", { maxMessages: 3, dropPolicy: "drop_oldest" }, {}, [8, 9, 10], "dropped_oldest"],
    [
      "by an explicit policy under at_least_once",
      { maxMessages: 3, dropPolicy: "drop_newest" },
      { delivery },
      [1, 2, 3],
      "buffer_full",
    ],
    ["by bytes", { maxBytes: 2_100 }, {}, [1, 2, 3], "buffer_full"],
  ])("drops and counts when it is full: %s", async ([, limits, more, kept, reason], { expect }) => {
    const run = await rig.run(buffer(limits, more));
    await rig.send(run, "a", range(1, 10).map(audio));
    await expect.poll(() => rig.dropped(run, "b", reason)).toBe(7);
    const b = await rig.listen(run, "b");
    await expect.poll(() => numbersOf(b)).toEqual(kept);
  });

  test("loses nothing of a best-effort burst that a reader keeps up with", async ({ expect }) => {
    const run = await rig.run({ steps });
    const b = await rig.listen(run, "b");
    await rig.send(run, "a", numbered(1, 900));
    await untilCount(() => b.messages.length, 900);
    expect(numbersOf(b)).toEqual(range(1, 900));
  });

  test("sheds for a stalled best-effort reader, and lets the producer go on", async ({ expect }) => {
    const run = await rig.run(buffer({ maxMessages: 5 }, { delivery: { ordering: "per_stream" } }));
    await rig.listen(run, "b", () => false);
    await rig.send(run, "a", numbered(1, 100));
    await expect.poll(() => rig.dropped(run, "b", "buffer_full")).toBeGreaterThanOrEqual(90);
  });

  test.for([
    [{ backpressure: { buffer: { maxAgeSeconds: 1 } } }],
    [{ delivery: { replay: { mode: "memory", retentionSeconds: 1 } } }],
  ])("lets packets expire under %j", async ([streaming], { expect }) => {
    const run = await rig.run({ steps, streaming });
    await rig.send(run, "a", numbered(1, 2));
    await expect.poll(() => rig.dropped(run, "b", "expired")).toBe(2);
    const b = await rig.listen(run, "b");
    await rig.send(run, "a", numbered(3, 3));
    await expect.poll(() => numbersOf(b)).toEqual([3]);
  });

  test("caps one lane and leaves the others alone", async ({ expect }) => {
    const lanes = [{ name: "sound", kind: "audio", maxMessages: 2 }];
    const run = await rig.run(buffer({ dropPolicy: "drop_oldest" }, { lanes }));
    await rig.send(run, "a", [...numbered(1, 1), ...range(2, 6).map(audio), ...numbered(7, 7)]);
    await expect.poll(() => rig.dropped(run, "b", "dropped_oldest")).toBe(3);
    const b = await rig.listen(run, "b");
    await expect.poll(() => numbersOf(b)).toEqual([1, 5, 6, 7]);
  });

  test.for([
    [{ flowControl: { mode: "window", initialCredits: { messages: 3 } } }],
    [{ flowControl: { mode: "credits", initialCredits: { bytes: 2_100 } } }],
    [{ lifecycle: { maxInFlight: 3 } }],
  ])("sends no further ahead of the receipts than %j allows", async ([settings], { expect }) => {
    const run = await rig.run({ steps, streaming: { delivery, ...settings } });
    await rig.send(run, "a", range(1, 6).map(audio));
    await expect.poll(() => buffered(run)).toBe(6);
    const b = await rig.listen(run, "b", () => false);
    await expect.poll(() => numbersOf(b)).toEqual([1, 2, 3]);
    b.messages[0].done();
    await expect.poll(() => buffered(run)).toBe(5);
    await expect.poll(() => numbersOf(b)).toEqual([1, 2, 3, 4]);
  });
});

test("a full at_least_once buffer pauses and stops its producer, until it is back at the resume threshold", async () => {
  const flowControl = { pauseThreshold: { bufferPct: 80 }, resumeThreshold: { bufferPct: 20 } };
  const run = await rig.run(buffer({ maxMessages: 10 }, { delivery, flowControl }));
  const b = await rig.listen(run, "b", () => false);
  const a = rawStep(rig.gateway, run, "a");
  onTestFinished(a.cut);
  const flows = () => a.control.responses.flatMap(({ flow }) => flow ?? []);
  const signals = () => flows().flatMap(({ signal }) => signal || []);
  const stored = () => Math.max(...flows().map(({ ack }) => Number(ack)));
  for (const message of numbered(1, 15)) a.data.requests.push(message);
  await expect
    .poll(() => [signals(), stored(), b.messages.length])
    .toEqual([[FlowControlSignal.PAUSE], 10, 10]);

  for (const message of b.messages.slice(0, 5)) message.done();
  await expect.poll(() => buffered(run)).toBe(5);
  expect([signals(), stored()]).toEqual([[FlowControlSignal.PAUSE], 10]);

  for (const message of b.messages) message.done();
  await expect.poll(() => numbersOf(b)).toEqual(range(1, 15));
  await expect.poll(signals).toEqual([FlowControlSignal.PAUSE, FlowControlSignal.RESUME]);
});

test("the replay metrics follow a step's receipts", async () => {
  const run = await rig.run({ steps, streaming: { delivery: { replay: { mode: "durable" } } } });
  await rig.listen(run, "b", ({ payload }) => payload.n <= 3);
  await rig.send(run, "a", numbered(1, 5));
  const labels = { storyrun: run, step: "b" };
  await expect
    .poll(() => rig.metric("bobravoz_hub_replay_last_ack", { ...labels, partition_bucket: "default" }))
    .toBe(3);
  expect(await rig.metric("bobravoz_hub_replay_unacked_current", labels)).toBe(2);
});

test("under drain_cutover a new connection gets nothing until the old one has finished what it holds", async () => {
  const run = await rig.run({
    steps,
    streaming: { delivery, lifecycle: { strategy: "drain_cutover", drainTimeoutSeconds: 60 } },
  });
  const older = rawStep(rig.gateway, run, "b");
  onTestFinished(older.cut);
  await rig.send(run, "a", numbered(1, 2));
  await expect.poll(() => older.data.responses).toHaveLength(2);
  const connecting = rig.listen(run, "b");
  await expect
    .poll(() => older.control.responses.map(({ metadata }) => metadata.phase))
    .toContain("draining");
  await rig.send(run, "a", numbered(3, 3));
  older.control.requests.push({ flow: { ack: 2n } });
  const newer = await connecting;
  await expect.poll(() => numbersOf(newer)).toEqual([3]);
  expect(older.data.responses).toHaveLength(2);
});

test("under blue_green a new connection takes over, with what the old one held, when the drain times out", async () => {
  const run = await rig.run({
    steps,
    streaming: { delivery, lifecycle: { strategy: "blue_green", drainTimeoutSeconds: 1 } },
  });
  const older = await rig.listen(run, "b", () => false);
  await rig.send(run, "a", numbered(1, 2));
  await expect.poll(() => numbersOf(older)).toEqual([1, 2]);
  const newer = await rig.listen(run, "b");
  await expect.poll(() => numbersOf(newer)).toEqual([1, 2]);
  await expect(older.ended).rejects.toThrow("taken over");
});

test("receipts reach the broker's consumer as often as ackEvery says", async () => {
  const flowControl = { ackEvery: { messages: 2, maxDelay: "1h" } };
  const run = await rig.run({
    steps,
    streaming: { flowControl, delivery: { replay: { mode: "memory", checkpointInterval: "1h" } } },
  });
  await rig.listen(run, "b");
  const { uid } = (await rig.runs.getStoryRun({ name: { name: run } })).run;
  const unacked = async () => {
    for await (const { config, num_ack_pending } of rig.hub.broker.jsm.consumers.list("WEIR_INBOX_MEMORY")) {
      if (config.filter_subject.endsWith(`${uid}.b`) && config.ack_policy === "all") return num_ack_pending;
    }
  };
  await rig.send(run, "a", numbered(1, 1));
  await expect.poll(() => rig.metric("bobravoz_hub_replay_last_ack", { storyrun: run, step: "b" })).toBe(1);
  expect(await unacked()).toBeGreaterThan(0);
  await rig.send(run, "a", numbered(2, 2));
  await expect.poll(unacked).toBe(0);
});

test("under best_effort, credits bound what an engram has yet to read, and one that never calls done() goes on", async () => {
  const run = await rig.run({
    steps: [{ name: "a" }, { name: "b", needs: ["a"] }],
    streaming: { flowControl: { initialCredits: { messages: 4 } } },
  });
  await rig.send(run, "a", numbered(1, 30));
  const got = [];
  await rig.weir.engram({ run, step: "b" }, async (input) => {
    await expect.poll(async () => (await rig.weir.storyRun(run).state()).steps[1].buffered.messages).toBe(26);
    for await (const { payload, sequence } of input) if (got.push([payload.n, sequence]) === 30) return;
  });
  expect(got).toEqual(range(1, 30).map((n) => [n, 0]));
});

test("packets that wait in a join are counted", async () => {
  const run = await rig.run({
    steps: [{ name: "a" }, { name: "b", needs: ["a"] }, { name: "both", needs: ["a", "b"] }],
  });
  await rig.send(
    run,
    "a",
    range(1, 3).map((n) => ({ payload: { n }, messageId: `m${n}` })),
  );
  await expect.poll(async () => (await rig.weir.storyRun(run).state()).steps[2].joining).toBe(3);
});

test("output that a cancel discards is named and logged", async ({ onTestFinished }) => {
  const warnings = [];
  const own = new Weir({ ...rig.gateway, logger: { warn: (line) => warnings.push(line) } });
  onTestFinished(() => own.close());
  const run = await rig.run({
    steps: [{ name: "a" }, { name: "b", needs: ["a"] }],
    streaming: { delivery: { semantics: "at_least_once" }, backpressure: { buffer: { maxMessages: 2 } } },
  });
  const handle = rig.weir.storyRun(run);
  const sending = own.engram({ run, step: "a" }, (_input, output) =>
    Promise.all(numbered(1, 5).map(output.send)),
  );
  await expect.poll(async () => (await handle.state()).steps[1].buffered.messages).toBe(2);
  await handle.cancel();
  await sending;
  expect(warnings).toEqual([expect.stringContaining('before step "a" had its last 3 packets acknowledged')]);
  await expect
    .poll(async () => (await handle.state()).diagnosis.join())
    .toContain('Step "a" still had output waiting when the run ended');
});
