import { create } from "@bufbuild/protobuf";
import { FloorRecordSchema } from "@weir/proto/weir/v1/dispatch";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { connectBroker, startBroker, startProxy } from "#launcher";
import { append, buckets, follow, LargeValues, Records, replay, streams, subjects } from "../index.ts";

const { signal } = new AbortController();
const stream = streams.inbox.memory;
let server;
let client;
let broker;

beforeAll(async () => {
  server = await startBroker();
  client = await connectBroker(server);
  broker = client.broker;
});
afterAll(async () => {
  await client.stop();
  await server.stop();
});

async function fill(name, count, bytes = 1) {
  const filter = subjects.inbox("memory", name, "step");
  const writes = Array.from({ length: count }, () => append(broker, filter, new Uint8Array(bytes)));
  return { range: { stream, filter }, sequences: await Promise.all(writes) };
}

async function sequencesOf(messages) {
  const sequences = [];
  for await (const { sequence } of messages) sequences.push(sequence);
  return sequences;
}

const readersOf = async ({ filter }) =>
  (await broker.jsm.consumers.list(stream).next()).filter(({ config }) => config.filter_subject === filter);

async function behindProxy() {
  const url = new URL(server.url);
  const port = Number(url.port);
  const proxy = await startProxy(async () => port);
  url.port = String(proxy.port);
  const far = await connectBroker({ ...server, url: url.href });
  onTestFinished(async () => {
    proxy.release();
    await far.stop();
    await proxy.stop();
  });
  return { proxy, far: far.broker };
}

/** Calls `action` just before the connection's first pull request goes out. */
function beforeFirstPull(connection, action) {
  const publish = connection.nats.publish.bind(connection.nats);
  const spy = vi.spyOn(connection.nats, "publish").mockImplementation((subject, ...rest) => {
    if (subject.includes("MSG.NEXT")) {
      spy.mockRestore();
      action();
    }
    publish(subject, ...rest);
  });
}

test("a replay is whole when its messages and a heartbeat come late, in one read", async () => {
  const { range, sequences } = await fill("late", 3);
  const { proxy, far } = await behindProxy();
  beforeFirstPull(far, () => {
    proxy.delay(60_000);
    // The time is the fault: the broker sends a heartbeat after 1.25 s.
    setTimeout(() => proxy.delay(0), 1_600);
  });
  expect(await sequencesOf(replay(far, range, signal))).toEqual(sequences);
});

test("a replay goes on past a consumer that has nothing more, until it has the message that the leader names", async () => {
  const { range, sequences } = await fill("lagging", 2);
  const seen = [];
  for await (const { sequence } of replay(broker, range, signal)) {
    seen.push(sequence);
    // The consumer has said that this is its last, as one on a replica that lags would.
    if (seen.length === 2) sequences.push(...(await fill("lagging", 1)).sequences);
  }
  expect(seen).toEqual(sequences);
});

test("a replay ends when what it was waiting for has been removed", async () => {
  const { range } = await fill("removed", 2);
  const add = broker.jsm.consumers.add.bind(broker.jsm.consumers);
  vi.spyOn(broker.jsm.consumers, "add").mockImplementationOnce(async (...args) => {
    await broker.jsm.streams.purge(stream, { filter: range.filter });
    return add(...args);
  });
  expect(await sequencesOf(replay(broker, range, signal))).toEqual([]);
});

test("a listing has a key that is written again meanwhile, and passes over a record that cannot be decoded", async () => {
  const records = new Records(broker, buckets.replayCursors, FloorRecordSchema);
  const value = create(FloorRecordSchema, { sequence: 7n });
  await append(broker, subjects.bucketKey(buckets.replayCursors, "k.bad"), Buffer.from('{"seq":1}'));
  await Promise.all(Array.from({ length: 1_200 }, (_, n) => records.put(`k.${n}`, value)));
  const keys = new Set();
  for await (const { key } of records.list("k.*", signal)) {
    if (keys.size === 0) await records.put("k.1199", value);
    keys.add(key);
  }
  expect(keys.size).toBe(1_200);
  expect((await records.getOrBlank("k.bad")).value.sequence).toBe(0n);
});

test("a follower whose consumer is removed goes on from its last message", async () => {
  const { range, sequences } = await fill("expired", 2);
  const seen = [];
  for await (const group of follow(broker, range, signal)) {
    seen.push(...group.map(({ sequence }) => sequence));
    if (seen.length >= 4) break;
    if (seen.length !== 2) continue;
    const [reader] = await readersOf(range);
    await broker.jsm.consumers.delete(stream, reader.name);
    sequences.push(...(await fill("expired", 2)).sequences);
  }
  expect(seen).toEqual(sequences);
});

test("the readers of one connection never ask for more than the broker would queue for it, and all get their backlog", async () => {
  const backlogs = [];
  for (let n = 0; n < 50; n++) backlogs.push(await fill(`backlog-${n}`, 2, 700_000));
  const { proxy, far } = await behindProxy();
  const asked = [];
  const publish = far.nats.publish.bind(far.nats);
  vi.spyOn(far.nats, "publish").mockImplementation((subject, body, options) => {
    if (subject.includes("MSG.NEXT")) asked.push(JSON.parse(body).max_bytes);
    publish(subject, body, options);
  });
  // With every slot taken, all readers come to want a fetch at the same moment.
  const { fetches } = far.pullBudget;
  const acquire = vi.spyOn(fetches, "acquire");
  const slots = Array.from({ length: 8 }, () => fetches.acquire());
  const read = Promise.all(backlogs.map(({ range }) => sequencesOf(replay(far, range, signal))));
  await expect.poll(() => acquire.mock.calls.length).toBe(slots.length + backlogs.length);
  proxy.hold();
  for (const _ of slots) fetches.release();
  await new Promise(setImmediate);
  expect(asked.reduce((sum, bytes) => sum + bytes)).toBeLessThan(32 * 1024 * 1024);
  expect(Math.max(...asked)).toBeGreaterThan(1024 * 1024);
  proxy.release();
  expect(await read).toEqual(backlogs.map(({ sequences }) => sequences));
});

test("reads of large values share the budget of the connection", async () => {
  const values = new LargeValues(broker);
  const value = await values.put({ stream: "s", runId: "r" }, new Uint8Array(100_000));
  const { streams: api } = broker.jsm;
  const getMessage = api.getMessage.bind(api);
  const reads = { now: 0, most: 0 };
  const spy = vi.spyOn(api, "getMessage").mockImplementation((name, query) => {
    if (!query.next_by_subj) return getMessage(name, query);
    reads.most = Math.max(reads.most, ++reads.now);
    return getMessage(name, query).finally(() => reads.now--);
  });
  onTestFinished(() => spy.mockRestore());
  const read = await Promise.all(Array.from({ length: 50 }, () => values.get(value)));
  expect(read.map(({ length }) => length)).toEqual(Array(50).fill(100_000));
  expect(reads.most).toBeLessThanOrEqual(8);
});
