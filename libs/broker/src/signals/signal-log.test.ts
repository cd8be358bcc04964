import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { connectBroker, startBroker } from "#launcher";
import { streams, subjects } from "../layout/names.ts";
import { SignalLog } from "./signal-log.ts";

const LIMIT = { messages: 100, bytes: 100_000 };
const { signal } = new AbortController();
let server;
let client;
const at = {};

const publish = async (run, type) =>
  (await client.broker.js.publish(subjects.signal("s", run, type), "1")).seq;

beforeAll(async () => {
  server = await startBroker();
  client = await connectBroker(server);
  at.done = await publish("done", "a");
  at.first = await publish("r", "b");
  at.manyFirst = await publish("many", "t");
  await Promise.all(Array.from({ length: 2_100 }, () => publish("other", "a")));
  at.later = [await publish("r", "c"), await publish("r", "a"), await publish("r", "b")];
  at.many = await Promise.all(Array.from({ length: 20 }, (_, n) => publish("many", `t${n}`)));
});
afterAll(async () => {
  await client.stop();
  await server.stop();
});

/** What a read gives, and the sequences at which it had the broker scan. */
async function read(runId, sequence) {
  const sent = vi.spyOn(client.broker.nats, "publish");
  onTestFinished(() => sent.mockRestore());
  const messages = await new SignalLog(client.broker).after("s", runId, sequence, LIMIT, signal);
  const scans = sent.mock.calls.filter(([subject]) => subject === subjects.directGet(streams.signals));
  return {
    sequences: messages.map((message) => message.sequence),
    scannedFrom: scans.map(([, body]) => JSON.parse(body).seq),
  };
}

test("a read skips a long stretch of other runs' signals, and misses none of any type", async () => {
  expect(await read("r", at.first)).toEqual({ sequences: at.later, scannedFrom: [at.later[0]] });
});

test("a read past a run's last signal scans nothing", async () => {
  expect(await read("done", at.done)).toEqual({ sequences: [], scannedFrom: [] });
});

test("a run with many signal types is scanned for", async () => {
  expect(await read("many", at.manyFirst)).toEqual({ sequences: at.many, scannedFrom: [at.manyFirst + 1] });
});

test("the readers of one connection have at most 32 reads at the broker", async () => {
  const { nats } = client.broker;
  const subscribe = nats.subscribe.bind(nats);
  const scans = [];
  let most = 0;
  const spy = vi.spyOn(nats, "subscribe").mockImplementation((...args) => {
    scans.push(subscribe(...args));
    most = Math.max(most, scans.filter((scan) => !scan.isClosed()).length);
    return scans.at(-1);
  });
  onTestFinished(() => spy.mockRestore());
  await Promise.all(
    Array.from({ length: 100 }, () => new SignalLog(client.broker).after("s", "r", 0, LIMIT, signal)),
  );
  expect([scans.length, most]).toEqual([100, 32]);
});
