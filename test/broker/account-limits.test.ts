import { jetstreamManager } from "@nats-io/jetstream";
import { append, Broker, parseNatsUrl, streams, subjects, Timers } from "@weir/broker";
import { pino } from "pino";
import { describe, expect, onTestFinished, test } from "vitest";
import { connectBroker } from "#launcher";
import { startConfiguredBroker } from "../launcher/configured-broker.ts";

const MIB = 1024 * 1024;

async function connected(server) {
  const { broker, stop } = await connectBroker(server);
  onTestFinished(stop);
  return broker;
}

async function configsOf(server) {
  const all = await (await jetstreamManager(server.admin)).streams.list().next();
  return all.map(({ config }) => config);
}

describe("a refusal that waiting cannot end is an error with advice", () => {
  test.each([
    [{ account: "{ max_streams: 10 }" }, /allows 10 streams.*max_streams to \d+/],
    [{ account: "{ max_consumers: 5 }" }, /allows 5 consumers.*max_consumers to \d+/],
    [{ account: "{ max_mem: 0 }" }, /insufficient memory.*max_mem/],
    [{ account: "{ max_file: 0 }" }, /insufficient storage.*max_file/],
    [
      { account: "{ max_bytes_required: true, max_file: 5MB }" },
      /too little file storage.*max_file by \d+ MiB/,
    ],
    [
      { account: "{ max_bytes_required: true, disk_max_stream_bytes: 1000 }" },
      /disk_max_stream_bytes to 1 MiB/,
    ],
    [{ account: "{ max_bytes_required: true }", jetstream: "max_file_store: 10MB" }, /max_file_store/],
    [{ account: "disabled" }, /Enable JetStream for the account/],
    [{ jetstream: 'limits { duplicate_window: "10s" }' }, /duplicates window.*Lift the limit/],
    [
      { permissions: '{ publish: { deny: ["$JS.API.STREAM.CREATE.>"] } }' },
      /publish to \$JS.API.STREAM.CREATE/,
    ],
    [{ permissions: '{ subscribe: { allow: ["_INBOX.>"] } }' }, /subscribe to _WEIR/],
  ])("%j", async (configuration, advice) => {
    await expect(connectBroker(await startConfiguredBroker(configuration))).rejects.toThrow(advice);
  });

  test("another stream has Weir's subjects", async () => {
    const server = await startConfiguredBroker();
    await (await jetstreamManager(server.admin)).streams.add({ name: "OTHER", subjects: ["weir.signal.>"] });
    await expect(connectBroker(server)).rejects.toThrow(/overlap.*account of its own/);
  });

  test("three replicas on one server", async () => {
    const { url, secrets } = await startConfiguredBroker();
    const options = { login: parseNatsUrl(url), replicas: 3, secrets, log: pino({ enabled: false }) };
    const use = Broker.use(options, new AbortController().signal, (broker, signal) => broker.untilUp(signal));
    await expect(use).rejects.toThrow("Set WEIR_NATS_REPLICAS to 1");
  });
});

test("services that start at once share an account's bytes among their streams, beside another's", async () => {
  const account =
    "{ max_bytes_required: true, max_file: 200MB, max_mem: 50MB, memory_max_stream_bytes: 20MB }";
  const server = await startConfiguredBroker({ account, jetstream: "max_file_store: 200MB" });
  await (await jetstreamManager(server.admin)).streams.add({ name: "OTHER", max_bytes: 100 * MIB });
  await Promise.all([1, 2, 3, 4, 5].map(() => connected(server)));
  const configs = (await configsOf(server)).filter(({ name }) => name !== "OTHER");
  const onDisk = configs.filter(({ storage }) => storage === "file");
  expect(onDisk.reduce((total, { max_bytes }) => total + max_bytes, 0) / MIB).toBeCloseTo(100);
  expect(configs.filter(({ discard }) => discard !== "new").map(({ name }) => name)).toEqual([
    streams.timers,
  ]);
});

test.each([
  [streams.signals, (n) => subjects.signal("s", "r", `t${n}`)],
  [streams.timers, (n) => subjects.timer("s", "r", `t${n}`)],
])("a full %s refuses new messages and keeps the old", async (stream, subjectOf) => {
  const account = "{ max_bytes_required: true, disk_max_stream_bytes: 1MB }";
  const broker = await connected(await startConfiguredBroker({ account }));
  const writes = Array.from({ length: 20 }, (_, n) => append(broker, subjectOf(n), new Uint8Array(100_000)));
  const stored = (await Promise.allSettled(writes)).filter(({ status }) => status === "fulfilled").length;
  expect(stored).toBeGreaterThan(0);
  expect(stored).toBeLessThan(20);
  expect((await broker.jsm.streams.info(stream)).state).toMatchObject({ first_seq: 1, messages: stored });
});

test("a timer fires although the stream has no room for its mark", async () => {
  const account = "{ max_bytes_required: true, disk_max_stream_bytes: 1MB }";
  const broker = await connected(await startConfiguredBroker({ account }));
  await broker.js.publish(subjects.timer("s", "r", "filler"), new Uint8Array(900_000));
  const timer = { signal: { stream: "s", runId: "r", id: "x" }, token: "t", replaced: true };
  await new Timers(broker).markFired(timer);
  expect((await broker.jsm.streams.info(streams.timers)).state.messages).toBe(1);
});
