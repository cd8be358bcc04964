import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { headers } from "@nats-io/transport-node";
import {
  append,
  buckets,
  getMessage,
  getRaw,
  keyOf,
  piecesOf,
  Records,
  shardOf,
  streams,
  subjects,
} from "@weir/broker";
import { encodePacket } from "@weir/packet";
import { InboxBatchSchema, IngressBatchSchema } from "@weir/proto/weir/v1/packet_log";
import { SessionState, StoryRunPhase } from "@weir/proto/weir/v1/story_run";
import { SessionRecordSchema, StoryRunRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { connectBroker, numbered, numbersOf, range, StoryRig } from "#launcher";
import { damaged, GARBAGE, restartsOf } from "../damage.fixture.ts";

let rig;
let client;
beforeAll(async () => {
  rig = await StoryRig.start();
  client = await connectBroker(rig.server);
});
afterAll(async () => {
  await client.stop();
  await rig.stop();
});

const streaming = { delivery: { replay: { mode: "durable" } } };
const steps = [{ name: "a" }, { name: "b" }];
const stateOf = async (name) => (await rig.runs.getStoryRun({ name: { name } })).run;
const keyOfRun = (name) => keyOf(shardOf("default", name), "default", name);
const unreadable = (kind) => rig.metric("weir_hub_unreadable_total", { kind });
const store = (subject, data, options) => append(client.broker, subject, data, options);
const storeAll = (subject, all) => Promise.all(all.map((data) => store(subject, data)));
const packetOf = (n) => encodePacket({ payload: { n }, metadata: { "bubu.join.key": "k" } });

/** Writes to a run's ingress log as a gateway does for step `a`. */
async function ingressOf(name) {
  const { uid: runUid, name: run } = await stateOf(name);
  const batch = (packets, fields = {}) => {
    const entry = { run, runUid, step: "a", producer: "p", firstNumber: 1n, packets, ...fields };
    return toBinary(IngressBatchSchema, create(IngressBatchSchema, { entries: [entry] }));
  };
  return { subject: subjects.ingress("disk", shardOf("default", name)), batch };
}

async function expectToDeliver(run, expected) {
  const b = await rig.listen(run, "b");
  await expect.poll(() => numbersOf(b)).toEqual(expected);
  await b.stop();
  expect(restartsOf(rig.hub)).toEqual([]);
}

test("damaged ingress records, pieces and packets are passed over, by a hub that finds them at its start", async () => {
  const watching = { recording: { mode: "payload" }, observability: { watermark: { enabled: true } } };
  const pause = { name: "pause", type: "sleep", with: { duration: "1ms" } };
  const watched = await rig.run({ steps, streaming: { ...streaming, ...watching } });
  const slept = await rig.run({ steps: [steps[0], pause, steps[1]], streaming });
  const plain = await rig.run({ steps, streaming });
  const logs = await Promise.all([watched, slept, plain].map(ingressOf));
  await rig.restartHub(async () => {
    for (const [seed, { subject, batch }] of logs.entries()) {
      await store(subject, batch([GARBAGE, ...damaged(packetOf(0), 20, seed)], { producer: "damaged" }));
      await store(subject, batch([packetOf(0), packetOf(0)], { firstNumber: 2n ** 64n - 1n }));
      await store(subject, batch([packetOf(0)], { run: undefined, runUid: "other" }));
      await storeAll(subject, damaged(batch([packetOf(0)]), 60, seed));
      for (const mark of ["x", "x 0", "x 0 9", "y -1 1", "z 0 many", "x 1 2"]) {
        const head = headers();
        head.set("Weir-Piece", mark);
        await store(subject, GARBAGE, { headers: head });
      }
    }
  });
  for (const run of [watched, slept, plain]) {
    await rig.send(run, "a", numbered(77, 77));
    const b = await rig.listen(run, "b");
    await expect.poll(() => numbersOf(b).at(-1)).toBe(77);
    await b.stop();
  }
  expect(restartsOf(rig.hub)).toEqual([]);
  expect(await unreadable("ingress")).toBeGreaterThan(0);
  expect(await rig.dropped(watched, "a", "unreadable")).toBeGreaterThan(0);
  expect(await rig.dropped(slept, "pause", "unreadable")).toBeGreaterThan(0);
});

test("a damaged inbox batch costs only its own packets, and no sequence is given out twice", async () => {
  const run = await rig.run({ steps, streaming });
  await rig.send(run, "a", numbered(1, 2));
  await expect.poll(async () => (await stateOf(run)).steps[1].bufferedMessages).toBe(2n);
  const subject = subjects.inbox("disk", (await stateOf(run)).uid, "b");
  await rig.restartHub(() => store(subject, GARBAGE));
  await rig.send(run, "a", numbered(3, 3));
  await expect.poll(async () => (await stateOf(run)).steps[1].bufferedMessages).toBe(3n);
  const { data } = await getMessage(client.broker, streams.inbox.disk, { last_by_subj: subject });
  expect(fromBinary(InboxBatchSchema, data).cursor.ordinal).toBeGreaterThan(1_000_000n);
  await expectToDeliver(run, [1, 2, 3]);
  expect(await unreadable("inbox")).toBe(1);
});

test("damaged inboxes, joins and run records fail no other run", async () => {
  const fanIn = [...steps, { name: "c", needs: ["a", "b"] }];
  const [victim, healthy] = [await rig.run({ steps: fanIn, streaming }), await rig.run({ steps, streaming })];
  await rig.send(victim, "a", numbered(1, 1));
  await expect.poll(async () => (await stateOf(victim)).steps[1].bufferedMessages).toBe(1n);
  const { uid } = await stateOf(victim);
  const inbox = (step) => subjects.inbox("disk", uid, step);
  const { data: batch } = await getMessage(client.broker, streams.inbox.disk, { last_by_subj: inbox("b") });
  const record = fromBinary(
    StoryRunRecordSchema,
    (await getRaw(client.broker, buckets.storyRuns, keyOfRun(victim))).value,
  );
  const names = range(1, 60).map((n) => `copy-${n}`);
  await rig.restartHub(async () => {
    for (const step of ["b", "c", "_joins"]) await storeAll(inbox(step), damaged(batch, 30, 1));
    const copies = names.map((name, seed) => {
      const copy = { ...record, uid: name, name: { ...record.name, name } };
      const [bytes] = seed === 0 ? [GARBAGE] : damaged(toBinary(StoryRunRecordSchema, copy), 1, seed);
      return store(subjects.bucketKey(buckets.storyRuns, keyOfRun(name)), bytes);
    });
    await Promise.all(copies);
  });
  const [first] = await Promise.all([...names, victim].map(stateOf));
  expect(first).toMatchObject({
    phase: StoryRunPhase.FAILED,
    reason: expect.stringContaining("cannot be read"),
  });
  expect((await rig.runs.listStoryRuns({ search: "copy-" })).runs).toHaveLength(names.length);
  await rig.send(healthy, "a", numbered(1, 1));
  await expectToDeliver(healthy, [1]);
  for (const kind of ["inbox", "joins", "run"]) expect(await unreadable(kind)).toBeGreaterThan(0);
});

test("a write that lands after its engram has restarted many times doubles no packet", async () => {
  const run = await rig.run({ steps, streaming });
  const { subject, batch } = await ingressOf(run);
  for (const n of [...range(1, 10), 1, 11]) await store(subject, batch([packetOf(n)], { producer: `p${n}` }));
  await expectToDeliver(run, range(1, 11));
});

test("a large packet is put together however long after its pieces were stored the hub reads them", async () => {
  const run = await rig.run({ steps, streaming });
  const { subject, batch } = await ingressOf(run);
  const whole = batch([packetOf(2)], { firstNumber: 2n });
  const [first, second] = piecesOf(whole, whole.length - 1);
  const { now } = Date;
  const clock = vi.spyOn(Date, "now").mockImplementation(() => now() + 120_000);
  onTestFinished(() => clock.mockRestore());
  const before = await store(subject, batch([packetOf(1)]));
  await store(subject, first.data, first);
  const marker = await store(subject, batch([]));
  const oldest = async () =>
    (await getMessage(client.broker, streams.ingress.disk, { seq: before, next_by_subj: subject }))?.sequence;
  await expect
    .poll(async () => [(await oldest()) !== before, (await stateOf(run)).steps[0].sent])
    .toEqual([true, 1n]);
  expect(await oldest()).toBeLessThan(marker);
  await store(subject, second.data, second);
  await expectToDeliver(run, [1, 2]);
});

test("a run's first record, stored after the run has ended, does not bring it back", async () => {
  const run = await rig.run({ steps, streaming });
  const first = await getRaw(client.broker, buckets.storyRuns, keyOfRun(run));
  await rig.runs.cancelStoryRun({ name: { name: run } });
  await expect.poll(() => getRaw(client.broker, buckets.storyRuns, first.key)).toBeUndefined();
  await rig.restartHub(() =>
    store(subjects.bucketKey(buckets.storyRuns, first.key), first.value, { after: 0 }),
  );
  expect((await stateOf(run)).phase).toBe(StoryRunPhase.FINISHED);
});

test("time in which the hub was frozen does not count against a join", async () => {
  const fanIn = [...steps, { name: "c", needs: ["a", "b"] }];
  const joined = await rig.run({ steps: fanIn, streaming });
  const [a, b, c] = await Promise.all(fanIn.map(({ name }) => rig.listen(joined, name)));
  await a.send({ messageId: "m", payload: { n: 1 } });
  await expect.poll(() => numbersOf(b)).toEqual([1]);

  // A thawed process finds that the clock has jumped.
  const { now } = Date;
  const clock = vi.spyOn(Date, "now").mockImplementation(() => now() + 600_000);
  onTestFinished(() => clock.mockRestore());
  // A packet wakes the run, which has checked its joins by the time that another run has timed out.
  await a.send({ messageId: "other", payload: { n: 0 } });
  const brief = await rig.run({ steps, spec: { policy: { timeouts: { story: "1s" } } } });
  await expect.poll(async () => (await stateOf(brief)).phase).toBe(StoryRunPhase.TIMEOUT);
  await b.send({ messageId: "m", payload: { n: 2 } });
  await expect.poll(() => numbersOf(c)).toEqual([2]);
  await Promise.all([a, b, c].map((each) => each.stop()));
});

// A cluster brings a memory stream back empty and counting from 1, and its consumers with their old starts.
test("a consumer that outlived the contents of its memory stream acknowledges none of the new packets", async () => {
  const name = await rig.run({ steps, streaming: { delivery: { semantics: "at_least_once" } } });
  await rig.restartHub(async () => {
    const { jsm } = client.broker;
    await jsm.streams.purge(streams.inbox.memory);
    const config = { ack_policy: "all", deliver_policy: "by_start_sequence", opt_start_seq: 1e9 };
    await jsm.consumers.add(streams.inbox.memory, { name: "step-old", ...config });
    const records = new Records(client.broker, buckets.storyRuns, StoryRunRecordSchema);
    const { key, value } = await records.get(keyOfRun(name));
    value.sessions.b = create(SessionRecordSchema, {
      id: "old",
      consumer: "step-old",
      state: SessionState.CONNECTED,
    });
    await records.put(key, value);
  });
  await rig.send(name, "a", numbered(1, 3));
  const buffered = async () => (await stateOf(name)).steps.find(({ id }) => id === "b").bufferedMessages;
  await expect.poll(buffered).toBeGreaterThanOrEqual(3);
  const b = await rig.listen(name, "b");
  await rig.send(name, "a", numbered(4, 4));
  await expect.poll(() => numbersOf(b)).toContain(4);
  expect(numbersOf(b).filter(Boolean)).toEqual([1, 2, 3, 4]);
});
