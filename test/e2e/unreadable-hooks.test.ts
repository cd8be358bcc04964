import { create, toBinary } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import {
  append,
  buckets,
  call,
  Definitions,
  getRaw,
  keyOf,
  publishEvent,
  shardOf,
  shardOfAgent,
  subjects,
} from "@weir/broker";
import { hookExecutor } from "@weir/hook-executor";
import { hubRouter } from "@weir/hub-router";
import { AgentService } from "@weir/proto/weir/v1/agent";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Weir } from "weir";
import { connectBroker, range, startBroker, startGateway, startReceiver, startService } from "#launcher";
import { damaged, GARBAGE, restartsOf } from "./damage.fixture.ts";

const { signal } = new AbortController();
let server, client, gateway, receiver, weir, hub, executor, answer;

beforeEach(async () => {
  server = await startBroker();
  client = await connectBroker(server);
  gateway = await startGateway(server);
  answer = () => ({ status: 200, body: "kept" });
  receiver = await startReceiver((received) => answer(received));
  weir = new Weir(gateway);
  await start(server.secrets);
});

afterEach(async () => {
  await weir.close();
  for (const each of [receiver, hub, executor, gateway, client, server]) await each.stop();
});

async function start(secrets) {
  hub = await startService({ ...server, secrets }, hubRouter());
  executor = await startService({ ...server, secrets }, hookExecutor({ allowLoopback: true }));
}

async function restart(secrets, meanwhile) {
  expect([hub, executor].flatMap(restartsOf)).toEqual([]);
  await Promise.all([hub.stop(), executor.stop()]);
  await meanwhile?.();
  await start(secrets);
}

const otherSecrets = () => ({ ...server.secrets, sealingKey: "ab".repeat(32) });
const paths = () => receiver.calls.map(({ path }) => path);
const hook = (name, on, tail = "") => ({
  name,
  on: [on],
  action: { type: "webhook", url: `${receiver.url}/${name}${tail}` },
});
const apply = (apiVersion, kind, name, spec) =>
  weir.apply({ name: "f.json", content: JSON.stringify({ apiVersion, kind, metadata: { name }, spec }) });
const applyStream = (name, hooks) => apply("weir.dev/v1alpha1", "Stream", name, { lifecycle_hooks: hooks });
const applyTransport = (name) =>
  apply("transport.bubustack.io/v1alpha1", "Transport", name, {
    provider: "weir",
    driver: "grpc",
    supportedAudio: [{ name: "pcm16" }],
  });
const applyStory = (name) =>
  apply("bubustack.io/v1alpha1", "Story", name, {
    pattern: "realtime",
    transports: [{ name: "main", transportRef: "main" }],
    steps: [{ name: "a", ref: { name: "engram" } }],
  });
const eventOf = (name, type, fields = {}) =>
  create(LifecycleEventSchema, {
    id: `${name}/${type}`,
    type,
    time: timestampNow(),
    owner: { case: "stream", value: { name } },
    run: "r",
    ...fields,
  });
const publish = (...event) => publishEvent(client.broker, eventOf(...event));
const ask = (method, agentId, request = {}) =>
  call(
    client.broker,
    AgentService.method[method],
    { agentId, ...request },
    { shard: shardOfAgent(agentId), signal },
  );
const register = (id, hooks) =>
  ask("registerAgent", id, { name: id, leaseMs: 600_000, hooksJson: JSON.stringify(hooks) });
const report = (id, number, type, variables) =>
  ask("reportEvents", id, { events: [{ number, type, variables }] });

async function unreadable(kind) {
  const { values } = await executor.metrics.getSingleMetric("weir_hook_unreadable_total").get();
  return values.find(({ labels }) => labels.kind === kind)?.value ?? 0;
}

test("a packet at an executeStory step waits for the child's Story to be applied again", async () => {
  await applyTransport("main");
  await applyStory("child");
  await apply("bubustack.io/v1alpha1", "Story", "parent", {
    pattern: "realtime",
    steps: [
      { name: "a", ref: { name: "engram" } },
      { name: "spawn", type: "executeStory", needs: ["a"], with: { storyRef: { name: "child" } } },
    ],
  });
  const { name: run } = await weir.runStory("parent");
  await restart(otherSecrets());
  await weir.engram({ run, step: "a" }, (_, output) => output.send({ payload: {} }));
  await expect.poll(() => hub.logged.map(({ msg }) => msg)).toContain("a child run cannot start yet");
  await applyTransport("main");
  await applyStory("child");
  const stories = async () => (await weir.storyRuns()).map(({ story }) => story);
  await expect.poll(stories).toContain("child");
});

test("after the secrets are lost each definition is applied again, and the old secrets still open the others", async () => {
  for (const name of ["main", "spare"]) await applyTransport(name);
  for (const name of ["one", "two"]) await applyStory(name);
  await restart(otherSecrets());
  await expect(weir.runStory("one")).rejects.toThrow(/Story "one".*other secrets.*Apply it again/);
  await expect(weir.runStory("twe")).rejects.toThrow('Did you mean "two"?');
  await applyStory("one");
  await expect(weir.runStory("one")).rejects.toThrow(/Transport "main".*Apply it again/);
  await applyTransport("main");
  await weir.runStory("one");
  await restart(server.secrets);
  await applyTransport("main");
  await weir.runStory("two");
});

test("an apply that was held up does not undo a later one", async () => {
  const name = { kind: "Stream", name: "s" };
  const { requests } = hub.broker;
  const send = requests.send.bind(requests);
  vi.spyOn(requests, "send").mockImplementation(async (subject, ...rest) => {
    if (subject.startsWith(`$KV.${buckets.definitions}`))
      await new Definitions(client.broker).put(name, "later");
    return send(subject, ...rest);
  });
  await expect(new Definitions(hub.broker).put(name, "earlier")).rejects.toThrow("wrong last sequence");
  expect(await new Definitions(client.broker).get(name)).toBe("later");
});

test("an event waits for its definition to be applied again, and lost responses and redrives are reported", async () => {
  const hooks = [
    hook("first", "step.suspended"),
    hook("broken", "step.suspended"),
    hook("last", "stream.completed", "/r-${HOOK_FIRST_RESPONSE}"),
  ];
  answer = ({ path }) => (path === "/broken" ? 400 : { status: 200, body: "kept" });
  await applyStream("s", hooks);
  await applyStream("old", hooks);
  await publish("s", "step.suspended");
  await expect.poll(async () => (await weir.hookExecutions()).items).toHaveLength(2);
  const { ref } = (await weir.hookExecutions()).items.find((each) => each.hook === "broken");

  await restart(otherSecrets());
  await publish("s", "stream.completed");
  await publish("old", "stream.completed", { time: { seconds: 1n } });
  await expect.poll(() => unreadable("definition")).toBe(2);
  await expect
    .poll(() => executor.logged.map(({ msg }) => msg).join())
    .toMatch(/skipped an event: Stream "old".*Apply it again/);
  await expect(weir.redriveHook(ref)).rejects.toThrow(
    "what this redrive needs was stored under other secrets",
  );
  await applyStream("s", hooks);
  await expect.poll(paths).toEqual(["/first", "/broken", "/last/r-"]);
  expect(await unreadable("responses")).toBe(1);

  await restart(server.secrets);
  await applyStream("s", hooks);
  answer = () => 200;
  await weir.redriveHook(ref);
  expect(paths().at(-1)).toBe("/broken");
});

test("an agent under lost secrets goes on once it registers again, or once the secrets are back", async () => {
  answer = () => 503;
  for (const id of ["again", "restored"]) {
    await register(id, [
      { ...hook(`${id}-up`, "post-start"), on_error: "retry" },
      hook(`${id}-down`, "pre-stop"),
    ]);
    await report(id, 1, "post-start");
  }
  await expect.poll(() => new Set(paths()).size).toBe(2);
  await restart(otherSecrets(), () => {
    answer = () => 200;
    receiver.calls.length = 0;
  });
  await expect(ask("renewLease", "again")).rejects.toThrow(/other secrets. Register it again/);
  await expect.poll(() => unreadable("agent")).toBe(2);
  await register("again", [hook("again-down", "pre-stop")]);
  await report("again", 2, "pre-stop");
  await expect.poll(paths).toEqual(["/again-down"]);
  expect(await unreadable("agent_event")).toBe(1);
  await restart(server.secrets);
  await expect.poll(paths).toContain("/restored-up");
});

test("damaged events, agents and cursors stop no shard, in an executor that finds them at its start", async () => {
  await applyStream("s", [hook("h", "stream.completed", "/${N}")]);
  answer = ({ path }) => (path === "/up" ? 503 : 200);
  await register("a-10", [{ ...hook("up", "post-start"), on_error: "retry" }]);
  await report("a-10", 1, "post-start");
  const keyOfAgent = (id) => keyOf(shardOfAgent(id), id);
  const record = Buffer.from((await getRaw(client.broker, buckets.agents, keyOfAgent("a-10"))).value);
  const store = (subject, data) => append(client.broker, subject, data);
  const shard = shardOf("s", "r");
  const encoded = (fields) => toBinary(LifecycleEventSchema, eventOf("s", "stream.completed", fields));
  const ids = range(11, 60).map((n) => `a-${n}`);
  await restart(server.secrets, async () => {
    const odd = [
      { run: "é".repeat(2_000) },
      { id: "x".repeat(1_040_000) },
      { run: "a\r\nb", traceparent: "\n" },
    ];
    const events = [...odd.map(encoded), ...damaged(encoded({ time: { seconds: 1n } }), 80, 1)];
    await Promise.all(events.map((data) => store(subjects.event(shard, "stream/s", "r"), data)));
    await store(subjects.bucketKey(buckets.hookCursors, keyOf(shard)), GARBAGE);
    const agents = ids.map((id, seed) => {
      // Without its sealed setup, a copy is one that the executor takes up.
      const copy = Buffer.from(record.toString("latin1").replaceAll("a-10", id), "latin1");
      const [bytes] =
        seed === 0 ? [GARBAGE] : damaged(Buffer.concat([copy, Uint8Array.of(0x1a, 0)]), 1, seed);
      return store(subjects.bucketKey(buckets.agents, keyOfAgent(id)), bytes);
    });
    await Promise.all(agents);
  });
  await publish("s", "stream.completed", { id: "last", variables: { N: "last" } });
  await expect.poll(paths).toContain("/h/last");
  await Promise.all(ids.map((id) => register(id, [])));
  await ask("renewLease", "a-11");
  expect((await weir.agentSummary("a-10")).name).toBe("a-10");
  expect(restartsOf(executor)).toEqual([]);
  for (const kind of ["cursor", "agent", "agent_event"]) expect(await unreadable(kind)).toBeGreaterThan(0);
});
