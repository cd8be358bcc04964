import { streams, subjects } from "@weir/broker";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { connectBroker, startBroker } from "#launcher";
import { CachedRunLog } from "./cached-run-log.ts";

const { signal } = new AbortController();
let server;
let client;
const at = {};

const publish = async (run, type) =>
  (await client.broker.js.publish(subjects.signal("s", run, type), "1")).seq;

beforeAll(async () => {
  server = await startBroker();
  client = await connectBroker(server);
  at.quiet = await publish("quiet", "a");
  at.behind = await publish("behind", "a");
  await Promise.all(Array.from({ length: 2_100 }, () => publish("other", "a")));
  at.missed = await publish("behind", "b.c");
});
afterAll(async () => {
  await client.stop();
  await server.stop();
});

/** The sequences that a run gets after its last turn, when a new signal wakes it, and the scans that took. */
async function wake(runId) {
  const sent = vi.spyOn(client.broker.nats, "publish");
  onTestFinished(() => sent.mockRestore());
  const log = new CachedRunLog({ broker: client.broker }, { stream: "s", runId }, at.missed);
  const woken = await publish(runId, "a");
  log.add({ sequence: woken, bytes: 1 });
  const entries = await log.after(at[runId], signal);
  const scans = sent.mock.calls.filter(([subject]) => subject === subjects.directGet(streams.signals)).length;
  return { woken, sequences: entries.map(({ sequence }) => sequence), scans };
}

test("a run that slept long wakes without a scan of the log", async () => {
  const { woken, sequences, scans } = await wake("quiet");
  expect([sequences, scans]).toEqual([[woken], 0]);
});

test("a run that slept long still gets a signal that came meanwhile", async () => {
  const { woken, sequences } = await wake("behind");
  expect(sequences).toEqual([at.missed, woken]);
});

test("a replica that lags is not believed about what a run missed", async () => {
  const info = vi.spyOn(client.broker.jsm.streams, "info");
  onTestFinished(() => info.mockRestore());
  info.mockResolvedValue({ state: { last_seq: at.behind, subjects: {} } });
  const { sequences } = await wake("behind");
  expect([info.mock.calls.length, sequences[0]]).toEqual([1, at.missed]);
});
