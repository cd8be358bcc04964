import { jetstreamManager } from "@nats-io/jetstream";
import { append, buckets, LargeValues, PERMISSIONS, streamOfBucket, streams, subjects } from "@weir/broker";
import { untilAborted } from "@weir/tasks";
import { expect, onTestFinished, test } from "vitest";
import { startService } from "#launcher";
import { startConfiguredBroker } from "../launcher/configured-broker.ts";
import { mountSmallDisk } from "../launcher/small-disk.ts";

const BODY = new Uint8Array(100_000);
const SIGNAL = subjects.signal("s", "r", "t");
const PACKET = subjects.ingress("memory", 0);

async function connectAs(server, name = "connector-gateway") {
  const { broker, stop } = await startService(server, { name, run: (_, signal) => untilAborted(signal) });
  onTestFinished(stop);
  return broker;
}

async function fillUntilRefused(broker, subject) {
  const write = async () => {
    for (let n = 0; n < 100; n++) await append(broker, subject, BODY);
  };
  await expect(write()).rejects.toThrow();
}

const problemsOf = (broker) => () => broker.problems.join();

test.each([
  ["max_file_store", { jetstream: "max_file_store: 1MB" }, SIGNAL, streams.signals],
  ["max_memory_store", { jetstream: "max_memory_store: 1MB" }, PACKET, streams.ingress.memory],
  ["max_file$", { account: "{ max_file: 1MB }" }, SIGNAL, streams.signals],
  [
    "WEIR_SIGNALS is full",
    { account: "{ max_bytes_required: true, disk_max_stream_bytes: 1MB }" },
    SIGNAL,
    streams.signals,
  ],
])(
  "a full store is a problem until there is room, without another write: %s",
  async (cause, limits, subject, stream) => {
    const server = await startConfiguredBroker(limits);
    const broker = await connectAs(server);
    await fillUntilRefused(broker, subject);
    await expect.poll(problemsOf(broker)).toMatch(new RegExp(cause));
    await (await jetstreamManager(server.admin)).streams.purge(stream);
    await expect.poll(problemsOf(broker)).toBe("");
  },
);

test.each([
  ["connector-gateway", SIGNAL],
  ["hub-router", SIGNAL],
  ["signal-dispatcher", subjects.event(0, "o", "r")],
  ["hook-executor", SIGNAL],
])("the %s checks a full store within its own permissions", async (name, subject) => {
  const { publish, subscribe } = PERMISSIONS.find(({ service }) => service === name);
  const permissions = JSON.stringify({ publish, subscribe });
  const broker = await connectAs(
    await startConfiguredBroker({ jetstream: "max_file_store: 1MB", permissions }),
    name,
  );
  const violations = [];
  void (async () => {
    for await (const status of broker.nats.status()) if (status.type === "error") violations.push(status);
  })();
  await fillUntilRefused(broker, subject);
  await expect.poll(problemsOf(broker)).toContain("max_file_store");
  expect(violations).toEqual([]);
});

test("a store that refuses a large checkpoint is a problem", async () => {
  const account = "{ max_bytes_required: true, disk_max_stream_bytes: 1MB }";
  const broker = await connectAs(await startConfiguredBroker({ account }));
  const values = new LargeValues(broker);
  const fill = async () => {
    for (let n = 0; n < 100; n++) await values.put({ stream: "s", runId: "r" }, BODY);
  };
  await expect(fill()).rejects.toThrow();
  await expect.poll(problemsOf(broker)).toContain("large_values is full");
});

test("a full disk is a problem until the broker has restarted", async (context) => {
  const disk = await mountSmallDisk(context, 4);
  const server = await startConfiguredBroker({ storeDirectory: disk.directory });
  const broker = await connectAs(server);
  broker.js.getOptions = () => ({ timeout: 500 });
  await disk.fill();
  const afterAWrite = async () => {
    await expect(append(broker, SIGNAL, BODY)).rejects.toThrow("timeout");
    return broker.problems.join();
  };
  await expect.poll(afterAWrite).toMatch(/WEIR_SIGNALS: its disk is full.*a restart/);
  await disk.free();
  await server.restart();
  await expect.poll(problemsOf(broker)).toBe("");
  expect((await broker.jsm.streams.info(streams.signals)).state.messages).toBe(0);
});

test("JetStream that is disabled is a problem, and the memory streams return with it", async () => {
  const server = await startConfiguredBroker();
  const broker = await connectAs(server);
  await server.reload({ jetstream: "enabled: false", account: "disabled" });
  await expect(append(broker, PACKET, BODY)).rejects.toThrow();
  await expect.poll(problemsOf(broker)).toContain("JetStream is disabled");
  await server.reload({});
  await expect.poll(problemsOf(broker)).toBe("");
  await append(broker, subjects.bucketKey(buckets.shards, "k"), BODY);
  expect((await broker.jsm.streams.info(streamOfBucket(buckets.shards))).state.messages).toBe(1);
});

test("a service that is stopped does not wait for a full store to take its last writes", async () => {
  const server = await startConfiguredBroker({ jetstream: "max_file_store: 1MB" });
  let stored = 0;
  const run = async ({ broker }, signal) => {
    await untilAborted(signal);
    while (broker.up && stored < 20)
      stored += await append(broker, SIGNAL, BODY).then(
        () => 1,
        () => 0,
      );
  };
  const service = await startService(server, { name: "connector-gateway", run });
  await service.stop();
  expect(stored).toBeGreaterThan(0);
  expect(stored).toBeLessThan(20);
});
