import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { buckets, Definitions, keyOf, publishEvent, Records, shardOf, streams, subjects } from "@weir/broker";
import { HookCursorSchema, HookRecordSchema, HookState } from "@weir/proto/weir/v1/hook_history";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import { pino } from "pino";
import { afterEach, beforeEach, expect, test } from "vitest";
import { connectBroker, startBroker, startReceiver, startService } from "#launcher";
import { removeOldEvents } from "./events/event-log.ts";
import { MAX_RUNS, MAX_WAITING } from "./events/pending-events.ts";
import { hookExecutor } from "./service.ts";

const { signal } = new AbortController();
let server;
let broker;
let receiver;
let answer;
let started;
let logged;

beforeEach(async () => {
  server = await startBroker();
  const client = await connectBroker(server);
  broker = client.broker;
  answer = () => 200;
  receiver = await startReceiver((call) => answer(call));
  started = [server, client, receiver];
  logged = [];
});

afterEach(async () => {
  for (const each of started.reverse()) await each.stop();
});

async function startExecutor(allowLoopback = true) {
  const { name, run } = hookExecutor({ allowLoopback });
  const log = pino({ level: "trace" }, { write: (line) => logged.push(line) });
  const running = await startService(server, {
    name,
    run: (context, stop) => run({ ...context, log }, stop),
  });
  started.push(running);
  return running;
}

function hook(name, fields = {}, action = {}) {
  const url = `\${RECEIVER}/${name}/\${RUN_ID}/\${N}`;
  return { name, on: ["stream.completed"], action: { type: "webhook", url, ...action }, ...fields };
}

function apply(name, hooks, env = {}) {
  const spec = { lifecycle_hooks: hooks, env: { RECEIVER: receiver.url, ...env } };
  const source = { apiVersion: "weir.dev/v1alpha1", kind: "Stream", metadata: { name }, spec };
  return new Definitions(broker).put({ kind: "Stream", name }, source);
}

function publish(name, run, n = 0, fields = {}) {
  const event = create(LifecycleEventSchema, {
    id: `${name}/${run}/${n}`,
    type: "stream.completed",
    time: timestampFromMs(Date.now()),
    owner: { case: "stream", value: { name } },
    run,
    variables: { N: String(n) },
    ...fields,
  });
  return publishEvent(broker, event);
}

async function history(name) {
  const records = new Records(broker, buckets.hookHistory, HookRecordSchema);
  const all = [];
  for await (const { value } of records.list(`${keyOf(`stream/${name}`)}.>`, signal)) all.push(value);
  return all;
}

async function count(replica, metric, label) {
  const { values } = (await replica.metrics.getSingleMetric(metric)?.get()) ?? { values: [] };
  return values.find(({ labels }) => Object.values(labels).includes(label))?.value ?? 0;
}

const states = async (name) =>
  (await history(name)).flatMap((each) => each.executions.map(({ state }) => state));
const paths = (prefix = "") =>
  receiver.calls.map(({ path }) => path).filter((path) => path.startsWith(prefix));
const hookIds = () => new Set(receiver.calls.map(({ headers }) => headers["x-scion-hook-id"]));
const upTo = (length) => Array.from({ length }, (_, index) => index);

test("an event's hooks run in declaration order, for one write between them", async () => {
  const body = '{"run": "${RUN_ID}", "results": ${RESULTS}, "path": "${PATH}"}';
  await apply("s", [hook("a", {}, { body }), hook("other", { on: ["step.suspended"] }), hook("b")]);
  await publish("s", "r.1", 0, { variables: { N: "0", RESULTS: '{"x":1}' }, time: timestampFromMs(0) });
  await startExecutor();
  await expect.poll(() => states("s")).toEqual([HookState.SUCCEEDED, HookState.SUCCEEDED]);
  expect(paths()).toEqual(["/a/r.1/0", "/b/r.1/0"]);
  const [a, b] = receiver.calls.map((call) => JSON.parse(call.body));
  expect(a).toEqual({ run: "r.1", results: { x: 1 }, path: "" });
  expect(b).toEqual({
    event: "stream.completed",
    timestamp: "1970-01-01T00:00:00.000Z",
    runId: "r.1",
    streamName: "s",
    n: "0",
    results: { x: 1 },
  });
  expect(hookIds().size).toBe(2);
  expect((await broker.jsm.streams.info(`KV_${buckets.hookHistory}`)).state.last_seq).toBe(1);
});

test("each event of a Story sees the definition applied just before it", async () => {
  await startExecutor();
  const name = { namespace: "team", name: "line" };
  for (const n of upTo(3)) {
    const url = `${receiver.url}/v${n}/\${NAMESPACE}/\${STORY_NAME}`;
    await new Definitions(broker).put(
      { kind: "Story", ...name },
      {
        apiVersion: "bubustack.io/v1alpha1",
        kind: "Story",
        metadata: name,
        spec: {
          pattern: "realtime",
          steps: [{ name: "a", ref: { name: "a" } }],
          lifecycle_hooks: [hook("h", { on: ["storyrun.ready"] }, { url })],
        },
      },
    );
    await publish("line", "r", n, { type: "storyrun.ready", owner: { case: "story", value: name } });
    await expect.poll(() => paths()[n]).toBe(`/v${n}/team/line`);
  }
});

test("a retry outlasts its executor and the broker, and keeps its id, its wait and its place", async () => {
  answer = () => (receiver.calls.length === 1 ? { status: 429, headers: { "retry-after": "2" } } : 200);
  await apply("s", [hook("a", { on_error: "retry" }), hook("b")]);
  const first = await startExecutor();
  await publish("s", "r", 0);
  await publish("s", "r", 1);
  await expect.poll(() => states("s")).toEqual([HookState.RETRYING]);
  await server.kill();
  await first.stop();
  await server.restart();
  await startExecutor();
  await expect.poll(paths).toEqual(["/a/r/0", "/a/r/0", "/b/r/0", "/a/r/1", "/b/r/1"]);
  expect(hookIds().size).toBe(4);
  expect(receiver.calls[1].time - receiver.calls[0].time).toBeGreaterThanOrEqual(2_000);
});

test("an event republished after the broker's duplicate window makes no second call", async () => {
  await broker.jsm.streams.update(streams.events, { duplicate_window: 100e6 });
  await apply("s", [hook("a")]);
  const replica = await startExecutor();
  const duplicates = () =>
    publish("s", "r").then(() => count(replica, "weir_hook_events_skipped_total", "duplicate"));
  await expect.poll(duplicates).toBeGreaterThan(0);
  expect(paths()).toEqual(["/a/r/0"]);
});

test("failures are recorded, stop no later hook, and leave no secret in the log or the history", async () => {
  answer = ({ path }) =>
    path.startsWith("/slow") ? new Promise(() => undefined) : { status: 404, body: "canary" };
  const secretive = { headers: { "X-Key": "${KEY}" }, body: "${KEY}" };
  const hooks = [
    hook("slow", { timeout: "100ms" }, { ...secretive, url: "${RECEIVER}/slow/${KEY}" }),
    hook("gone", { on_error: "retry" }, { ...secretive, url: "${RECEIVER}/gone?key=${KEY}" }),
    hook("broken", { on_error: "retry" }, { url: "${KEY}" }),
  ];
  await apply("s", hooks, { KEY: "canary" });
  await startExecutor();
  await publish("s", "r");
  await expect.poll(() => states("s")).toEqual(hooks.map(() => HookState.FAILED));
  const [{ executions }] = await history("s");
  expect(executions.flatMap(({ tries }) => tries.map(({ cause }) => cause))).toEqual([
    "no answer within 100 ms",
    "the receiver answered 404",
    expect.stringContaining("not an HTTP URL"),
  ]);
  const stored = await broker.jsm.streams.getMessage(`KV_${buckets.hookHistory}`, { seq: 1 });
  expect(logged.filter((line) => line.includes("a hook failed"))).toHaveLength(3);
  expect(stored.string() + logged.join()).not.toContain("canary");
});

test("a response captured on one event of a run is read on its next, and by no other run", async () => {
  answer = () => ({ status: 200, body: '{"id":"t7"}' });
  const url = "${RECEIVER}/close/${RUN_ID}/${HOOK_open_RESPONSE.id}";
  await apply("s", [hook("open", { on: ["step.suspended"] }), hook("close", {}, { url })]);
  await startExecutor();
  await publish("s", "r", 0, { type: "step.suspended" });
  await publish("s", "r", 1);
  await expect.poll(() => paths("/close")).toEqual(["/close/r/t7"]);
  await publish("s", "other");
  await expect.poll(() => states("s")).toEqual(expect.arrayContaining([HookState.FAILED]));
  expect(paths("/close")).toEqual(["/close/r/t7"]);
});

test("a loopback receiver is not called unless that is allowed", async () => {
  await apply("s", [hook("a", { on_error: "retry" })]);
  await startExecutor(false);
  await publish("s", "r");
  await expect.poll(() => states("s")).toEqual([HookState.FAILED]);
  expect(paths()).toEqual([]);
});

test("a stalled receiver delays no other run or owner, and its backlog follows in order", async () => {
  let release;
  const released = new Promise((resolve) => {
    release = () => resolve(200);
  });
  answer = ({ path }) => (path.startsWith("/slow/r") ? released : 200);
  await apply("slow", [hook("slow", { timeout: "120s" })]);
  await apply("quick", [hook("quick")]);
  const inShard = (name, prefix) =>
    upTo(2_000)
      .map((n) => prefix + n)
      .filter((run) => shardOf(name, run) === 0);
  const runs = inShard("slow", "r").slice(0, MAX_RUNS + 8);
  const turns = upTo(Math.ceil(MAX_WAITING / runs.length) + 3);
  await startExecutor();

  await Promise.all(upTo(MAX_RUNS + 1).map((n) => publish("slow", runs[0], `early${n}`)));
  await publish("slow", inShard("slow", "free")[0]);
  await expect.poll(() => paths("/slow/free")).toHaveLength(1);

  for (const n of turns) await Promise.all(runs.slice(1).map((run) => publish("slow", run, n)));
  await publish("quick", inShard("quick", "r")[0]);
  await expect.poll(() => paths("/quick")).toHaveLength(1);
  await expect.poll(() => paths("/slow/r")).toHaveLength(MAX_RUNS);

  release();
  await expect.poll(() => paths("/slow/r").length).toBe(MAX_RUNS + 1 + turns.length * (runs.length - 1));
  for (const run of runs.slice(1))
    expect(paths(`/slow/${run}/`)).toEqual(turns.map((n) => `/slow/${run}/${n}`));
});

test("two replicas share the runs, and one takes over from the other, in order and without a repeat", async () => {
  await apply("s", [hook("a")]);
  const replicas = [await startExecutor(), await startExecutor()];
  const runs = upTo(16).map((n) => `r${n}`);
  let turns = 0;
  const turn = async () => {
    await Promise.all(runs.map((run) => publish("s", run, turns)));
    turns++;
  };
  const worked = () => Promise.all(replicas.map((each) => count(each, "weir_hook_tries_total", "success")));
  await expect.poll(() => turn().then(worked), { interval: 100 }).not.toContain(0);
  await turn();
  await replicas[0].stop();
  await turn();
  await expect.poll(() => hookIds().size).toBe(turns * runs.length);
  for (const run of runs) expect(paths(`/a/${run}/`)).toEqual(upTo(turns).map((n) => `/a/${run}/${n}`));
});

test("the cursor passes unusable events, stops at an unhandled one, and bounds the clean-up", async () => {
  answer = () => ({ status: 503, headers: { "retry-after": "60" } });
  const shard = shardOf("s", "r");
  await apply("s", [hook("a", { on_error: "retry" })]);
  await broker.js.publish(subjects.event(shard, "stream/s", "r"), "not an event");
  await publish("s", "r", 1, { type: "step.suspended" });
  await publish("s", "r", 2);
  await publish("s", "r", 3);
  await startExecutor();
  const cursors = new Records(broker, buckets.hookCursors, HookCursorSchema);
  await expect.poll(async () => (await cursors.get(keyOf(shard)))?.value.sequence).toBe(3n);

  const keptAfter = async (sequence, ageMs) => {
    await removeOldEvents(broker, shard, { sequence, time: new Date(Date.now() - ageMs) }, signal);
    return (await broker.jsm.streams.info(streams.events)).state.messages;
  };
  expect([await keptAfter(1, 0), await keptAfter(3, 3_600_000), await keptAfter(3, 0)]).toEqual([4, 4, 2]);
});
