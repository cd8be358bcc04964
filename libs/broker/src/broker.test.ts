import { create } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { headers } from "@nats-io/transport-node";
import { DefinitionRecordSchema, DefinitionService } from "@weir/proto/weir/v1/definition";
import { ShardTableSchema } from "@weir/proto/weir/v1/shard";
import { untilAborted } from "@weir/tasks";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { connectBroker, reservePort, startBroker, startService } from "#launcher";
import { dial, parseNatsUrl } from "./connection/dial.ts";
import {
  ANY,
  answerCalls,
  buckets,
  call,
  follow,
  isConflict,
  publishSignal,
  Records,
  replay,
  route,
  serveShards,
  streams,
  subjects,
} from "./index.ts";

let server;
let client;
let broker;
const { signal } = new AbortController();

beforeAll(async () => {
  server = await startBroker();
  client = await connectBroker(server);
  broker = client.broker;
});

afterAll(async () => {
  await client.stop();
  await server.stop();
});

async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

async function replica(run) {
  const running = await startService(server, { name: "replica", run });
  onTestFinished(running.stop);
  return running;
}

test("services that start at once agree on the storage, and all of it carries the format", async () => {
  const fresh = await startBroker();
  onTestFinished(() => fresh.stop());
  const services = await Promise.all([1, 2, 3, 4, 5].map(() => connectBroker(fresh)));
  const created = await collect(services[0].broker.jsm.streams.list());
  await Promise.all(services.map((each) => each.stop()));
  expect(created.map(({ config }) => config.name)).toEqual(
    expect.arrayContaining(["WEIR_SIGNALS", "KV_weir_story_runs"]),
  );
  expect(new Set(created.map(({ config }) => config.metadata["weir.format"]))).toEqual(new Set(["1"]));
});

test("data in a newer format is refused, and nothing is created beside it", async () => {
  const fresh = await startBroker();
  onTestFinished(() => fresh.stop());
  const first = await connectBroker(fresh);
  onTestFinished(first.stop);
  await first.broker.jsm.streams.delete(streams.events);
  await first.broker.jsm.streams.update(streams.signals, { metadata: { "weir.format": "2" } });
  await expect(connectBroker(fresh)).rejects.toThrow(/WEIR_SIGNALS is in format 2.*Upgrade Weir/);
  expect(await collect(first.broker.jsm.streams.names())).not.toContain(streams.events);
});

test("a wrong password is an error, not a wait", async () => {
  const url = server.url.replace(/:[^:@]+@/, ":wrong@");
  await expect(connectBroker({ ...server, url })).rejects.toThrow("NATS refused the user and password");
});

test.each(["r1", "a.b *>", "通話"])("the broker shards the signals of run %j as Weir does", async (runId) => {
  await publishSignal(broker, {
    id: crypto.randomUUID(),
    issuedAt: Date.now(),
    stream: "s",
    runId,
    type: "a.b",
    payload: Buffer.from("1"),
  });
  const range = { stream: streams.signals, filter: subjects.signalLog("s", runId, ANY) };
  expect(await collect(replay(broker, range, signal))).toHaveLength(1);
});

test("a follower gets small and largest messages in order, and fetches little ahead of its reader", async () => {
  const filter = subjects.ingress("memory", 0);
  const sizes = Array.from({ length: 3_000 }, (_, index) =>
    index % 500 === 7 ? broker.maxBodyBytes : 1 + (index % 9),
  );
  await Promise.all(sizes.map((size) => broker.js.publish(filter, new Uint8Array(size))));
  const seen = [];
  for await (const group of follow(broker, { stream: streams.ingress.memory, filter }, signal)) {
    if (seen.length === 0) {
      const [reader] = await collect(broker.jsm.consumers.list(streams.ingress.memory));
      expect(reader.delivered.consumer_seq).toBeLessThanOrEqual(1_024);
    }
    seen.push(...group.map(({ data }) => data.length));
    if (seen.length === sizes.length) break;
  }
  expect(seen).toEqual(sizes);
});

test("a stale writer is refused, and a stale removal removes nothing", async () => {
  const records = new Records(broker, buckets.definitions, DefinitionRecordSchema);
  const record = (text) => create(DefinitionRecordSchema, { sealedSource: Buffer.from(text) });
  const first = await records.swap("k", record("1"), 0);
  const second = await records.swap("k", record("2"), first);
  await expect(records.swap("k", record("3"), first)).rejects.toSatisfy(isConflict);
  await expect(records.swap("k", record("3"), 0)).rejects.toSatisfy(isConflict);
  await records.remove("k", first);
  expect(Buffer.from((await records.get("k")).value.sealedSource).toString()).toBe("2");
  await records.remove("k", second);
  expect(await records.get("k")).toBeUndefined();
});

test("a call waits for its service, outlasts a passing fault and passes a refusal on", async () => {
  const { apply } = DefinitionService.method;
  const early = call(broker, apply, {}, { signal });
  let calls = 0;
  const handler = async ({ files }) => {
    if (calls++ === 0) throw new Error("a passing fault");
    if (files.length > 0) throw new ConnectError("line one\nline two", Code.InvalidArgument);
    return { warnings: ["answered"] };
  };
  await replica((context, stop) => answerCalls(context.broker, [route(apply, handler)], { signal: stop }));
  expect((await early).warnings).toEqual(["answered"]);
  await expect(call(broker, apply, { files: [{}] }, { signal })).rejects.toMatchObject({
    code: Code.InvalidArgument,
    rawMessage: "line one\nline two",
  });
});

test("a former owner that is still subscribed, behind a half-open link, swallows none of a shard's calls", async () => {
  const { apply } = DefinitionService.method;
  const subject = subjects.call(DefinitionService.name, 3, apply.name);
  const ghost = broker.nats.subscribe(subject, { queue: "weir", callback: () => undefined });
  onTestFinished(() => ghost.unsubscribe());
  const routes = [route(apply, async () => ({}))];
  const owner = await replica((context, stop) =>
    answerCalls(context.broker, routes, { shard: 3, signal: stop }),
  );
  await Promise.all([broker.nats.flush(), owner.broker.nats.flush()]);
  const once = { shard: 3, signal, deadlineMs: 0 };
  expect(await Promise.all(Array.from({ length: 30 }, () => call(broker, apply, {}, once)))).toHaveLength(30);
});

test("a call that was held up for minutes is not carried out", async () => {
  const { apply } = DefinitionService.method;
  const handler = vi.fn(async () => ({}));
  await replica((context, stop) =>
    answerCalls(context.broker, [route(apply, handler)], { shard: 4, signal: stop }),
  );
  const send = broker.requests.send.bind(broker.requests);
  const lag = vi.spyOn(broker.requests, "send").mockImplementation((subject, body, timeoutMs, head) => {
    head.set("Weir-Time", String(Number(head.get("Weir-Time")) - 180_000));
    return send(subject, body, timeoutMs, head);
  });
  onTestFinished(() => lag.mockRestore());
  const once = () =>
    call(broker, apply, {}, { shard: 4, signal, deadlineMs: 0 }).catch(({ message }) => message);
  await expect.poll(once).toMatch(/the call took \d+ ms to arrive/);
  expect(handler).not.toHaveBeenCalled();
});

test("a call to a service whose clock is far ahead goes by that clock on its second try", async () => {
  const { apply } = DefinitionService.method;
  const sentAt = [];
  const ahead = broker.nats.subscribe(subjects.call(DefinitionService.name, 5, apply.name), {
    callback(_, message) {
      const head = headers();
      if (sentAt.push(Number(message.headers.get("Weir-Time"))) === 1) {
        head.set("Weir-Code", String(Code.Unavailable));
        head.set("Weir-Time", String(Date.now() + 3_600_000));
      }
      message.respond("", { headers: head });
    },
  });
  onTestFinished(() => ahead.unsubscribe());
  await call(broker, apply, {}, { shard: 5, signal, deadlineMs: 0 });
  expect(sentAt[1] - sentAt[0]).toBeGreaterThanOrEqual(3_600_000);
});

test("a request is not timed out by a pause of its own process", async () => {
  const subscription = broker.nats.subscribe("echo", { callback: (_, message) => message.respond("heard") });
  onTestFinished(() => subscription.unsubscribe());
  const answer = broker.requests.send("echo", "", 1_000);
  await new Promise(setImmediate);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1_300);
  expect((await answer).string()).toBe("heard");
});

test("shards spread over replicas without overlap, move when one leaves, and resume after a broker restart", async () => {
  const held = { a: new Set(), b: new Set() };
  let overlaps = 0;
  const start = (name) =>
    replica((context, stop) =>
      serveShards(context.broker, "sharded", stop, async (shard, owned) => {
        if (held.a.has(shard) || held.b.has(shard)) overlaps++;
        held[name].add(shard);
        await untilAborted(owned);
        held[name].delete(shard);
      }),
    );
  const shares = () => [held.a.size, held.b.size];
  const a = await start("a");
  await expect.poll(shares).toEqual([16, 0]);
  await start("b");
  await expect.poll(shares).toEqual([8, 8]);
  await a.stop();
  await expect.poll(shares).toEqual([0, 16]);
  await server.kill();
  await expect.poll(shares).toEqual([0, 0]);
  await server.restart();
  await expect.poll(shares).toEqual([0, 16]);
  expect(overlaps).toBe(0);
});

test("a replica loads a shard again when the owner that it took for dead turns out to have lived", async () => {
  await broker.untilUp(signal);
  const starts = Array(16).fill(0);
  const tables = new Records(broker, buckets.shards, ShardTableSchema);
  const rewrite = async (change) => {
    const { value, revision } = await tables.getOrBlank("overlapping");
    await tables.swap("overlapping", { ...value, ...change(value) }, revision);
  };
  await rewrite(() => ({ members: ["silent"], owners: Array(16).fill("silent") }));
  await replica((context, stop) =>
    serveShards(context.broker, "overlapping", stop, (shard, owned) => {
      starts[shard]++;
      return untilAborted(owned);
    }),
  );
  await expect.poll(() => starts).toEqual(Array(16).fill(1));

  const presence = broker.nats.subscribe(subjects.member("silent"), {
    callback: (_, ping) => ping.respond(),
  });
  onTestFinished(() => presence.unsubscribe());
  await broker.nats.flush();
  await rewrite(({ members }) => ({ members: [...members, "silent"] }));
  await expect.poll(() => starts.filter((count) => count === 2)).toHaveLength(8);
});

test("a service knows every node of its URL, also those that were down when it started", async () => {
  const down = await reservePort();
  onTestFinished(down.release);
  const login = { ...parseNatsUrl(server.url), noRandomize: true };
  login.servers.unshift(`127.0.0.1:${down.port}`);
  const nats = await dial(login, broker.log, signal);
  onTestFinished(() => nats.close());
  expect(
    nats
      .getServers()
      .map(({ listen }) => listen)
      .sort(),
  ).toEqual(login.servers.toSorted());
});

test("a replica that misses one ping keeps its shards", async () => {
  await broker.untilUp(signal);
  const tables = new Records(broker, buckets.shards, ShardTableSchema);
  await tables.put(
    "blinking",
    create(ShardTableSchema, { members: ["peer"], owners: Array(16).fill("peer") }),
  );
  let pings = 0;
  const presence = broker.nats.subscribe(subjects.member("peer"), {
    callback: (_, ping) => void (++pings > 1 && ping.respond()),
  });
  onTestFinished(() => presence.unsubscribe());
  await broker.nats.flush();
  await replica((context, stop) =>
    serveShards(context.broker, "blinking", stop, (_, owned) => untilAborted(owned)),
  );
  await expect.poll(async () => (await tables.get("blinking")).value.members).not.toEqual(["peer"]);
  expect((await tables.get("blinking")).value.owners).toEqual(Array(16).fill("peer"));
});
