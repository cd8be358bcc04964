import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Code, createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { buckets, getMessage, Records, streams } from "@weir/broker";
import { hookExecutor } from "@weir/hook-executor";
import { hooksToJson, loadAgentFiles } from "@weir/hooks";
import { AgentService } from "@weir/proto/weir/v1/agent";
import { AgentRecordSchema } from "@weir/proto/weir/v1/agent_record";
import { HookState } from "@weir/proto/weir/v1/hook_history";
import { Weir } from "@weir/sdk";
import { pino } from "pino";
import { afterAll, beforeAll, expect, test } from "vitest";
import {
  connectBroker,
  outlastDedupeWindow,
  shrinkDedupeWindow,
  startBroker,
  startGateway,
  startReceiver,
  startService,
} from "#launcher";

const never = new Promise(() => undefined);
const answers = new Map();
const logged = [];
let server, client, gateway, receiver, rpc, weir;
const executors = [];

async function startExecutor() {
  const { name, run } = hookExecutor({ allowLoopback: true, sharedVariables: ["WEIR_TEST_SHARED"] });
  const log = pino({ level: "trace" }, { write: (line) => logged.push(line) });
  executors.push(
    await startService(server, { name, run: (context, stop) => run({ ...context, log }, stop) }),
  );
}

async function restartExecutors() {
  await Promise.all(executors.splice(0).map((each) => each.stop()));
  await startExecutor();
}

beforeAll(async () => {
  process.env.WEIR_TEST_SHARED = "shared";
  process.env.WEIR_TEST_PRIVATE = "private";
  server = await startBroker();
  client = await connectBroker(server);
  gateway = await startGateway(server);
  receiver = await startReceiver(
    (call) => answers.get(call.path.split("/").slice(1, 3).join("/"))?.(call) ?? 200,
  );
  await startExecutor();
  const authorize = (next) => (request) => {
    request.header.set("authorization", `Bearer ${gateway.token}`);
    return next(request);
  };
  rpc = createClient(
    AgentService,
    createConnectTransport({ baseUrl: gateway.url, httpVersion: "1.1", interceptors: [authorize] }),
  );
  weir = new Weir({ url: gateway.url, token: gateway.token });
});

afterAll(async () => {
  await weir.close();
  for (const each of [receiver, ...executors, gateway, client, server]) await each.stop();
});

const hook = (name, on, fields = {}, tail = "", action = {}) => ({
  name,
  on: [on],
  action: { type: "http", method: "POST", url: `\${RECEIVER}/\${AGENT_NAME}/${name}${tail}`, ...action },
  ...fields,
});
const script = (name, on) => ({ name, on: [on], action: { type: "script", command: ["true"] } });

async function startAgent(agentId, hooks, { leaseMs = 60_000, env = {} } = {}) {
  const loaded = loadAgentFiles([
    { name: "a.yaml", content: Buffer.from(JSON.stringify({ lifecycle_hooks: hooks })) },
  ]);
  expect(loaded.errors).toEqual([]);
  const registration = {
    agentId,
    name: `name-${agentId}`,
    metadata: { AGENT_NAME: agentId },
    hooksJson: hooksToJson(loaded.agent.hooks),
    env: { RECEIVER: receiver.url, ...env },
    leaseMs,
  };
  await rpc.registerAgent(registration);
  let number = 0;
  const calls = () => receiver.calls.filter(({ path }) => path.startsWith(`/${agentId}/`));
  const history = async () => (await weir.hookExecutions({ agentId })).items.reverse();
  return {
    calls,
    history,
    paths: () => calls().map(({ path }) => path.slice(agentId.length + 2)),
    states: async () => (await history()).map(({ hook, status }) => `${hook} ${status}`),
    lease: async () => (await weir.agentSummary(agentId)).lease,
    comeBack: (stopping) => rpc.registerAgent({ ...registration, stopping }),
    report: (type, variables = {}, results = []) =>
      rpc.reportEvents({ agentId, events: [{ number: ++number, type, variables, results }] }),
    wait: (...names) => rpc.awaitHooks({ agentId, eventNumber: number, hooks: names }),
    end: () => rpc.endAgent({ agentId }),
    async sealedBytes() {
      for await (const { value } of new Records(client.broker, buckets.agents, AgentRecordSchema).scan(
        `*.${agentId}`,
      ))
        return value.sealed.length + value.queue.length + value.debounced.length;
    },
  };
}

const registry = [
  hook("up", "post-start"),
  hook("down", "pre-stop", {}, "/${STOP_REASON}"),
  hook("bye", "session-end"),
];

test("hooks run in order, read conditions and responses from both hosts, and see only shared variables", async () => {
  answers.set("a/up", () => ({ status: 200, body: '{"id":"s1"}' }));
  const agent = await startAgent("a", [
    script("local", "pre-start"),
    hook(
      "up",
      "post-start",
      { blocking: true },
      "/${HOOK_local_RESPONSE}/${WEIR_TEST_SHARED}${WEIR_TEST_PRIVATE}",
    ),
    hook("done", "activity-change", { condition: "ACTIVITY == completed" }, "/${HOOK_up_RESPONSE.id}"),
  ]);
  await agent.report("post-start", { PHASE: "running" }, [
    { event: "pre-start", response: "mine", execution: { hook: "local", state: HookState.SUCCEEDED } },
  ]);
  expect(await agent.wait("up")).toMatchObject({ done: true, responses: { up: '{"id":"s1"}' } });
  for (const ACTIVITY of ["thinking", "completed"]) await agent.report("activity-change", { ACTIVITY });
  await rpc.reportEvents({
    agentId: "a",
    events: [{ number: 3, type: "activity-change", variables: { ACTIVITY: "completed" } }],
  });
  await expect(rpc.reportEvents({ agentId: "a", events: [{ number: 5 }] })).rejects.toMatchObject({
    code: Code.InvalidArgument,
  });
  await agent.end();
  await expect.poll(agent.sealedBytes).toBe(0);
  expect(agent.paths()).toEqual(["up/mine/shared", "done/s1"]);
  expect(await agent.states()).toEqual(["local succeeded", "up succeeded", "done succeeded"]);
  expect(await weir.agentSummary("name-a")).toMatchObject({
    id: "a",
    activity: "completed",
    lease: "released",
  });
});

test("a blocking hook is answered before a slow one behind it, which delays no other agent", async () => {
  let release;
  answers.set("b/slow", () => new Promise((resolve) => (release = resolve)));
  const agent = await startAgent("b", [
    hook("up", "post-start", { blocking: true }),
    hook("slow", "post-start"),
  ]);
  await agent.report("post-start");
  expect((await agent.wait("up")).done).toBe(true);
  const other = await startAgent("b2", registry);
  await other.report("post-start");
  await expect.poll(() => [...other.paths(), ...agent.paths()]).toEqual(["up", "up", "slow"]);
  release(200);
});

test("a failure under on_error fail skips the rest of its event and puts the agent in error", async () => {
  answers.set("c/up", () => 500);
  const agent = await startAgent("c", [
    hook("up", "post-start", { on_error: "fail", blocking: true }),
    hook("next", "post-start"),
  ]);
  await agent.report("post-start");
  await expect.poll(async () => (await rpc.renewLease({ agentId: "c" })).failure?.hook).toBe("up");
  expect(await agent.states()).toEqual(["up failed", "next skipped"]);
  expect((await weir.agentSummary("c")).phase).toBe("error");
});

test("a silent agent is deregistered once, and registered again if it comes back running", async () => {
  const agent = await startAgent("d", [...registry, script("local", "pre-stop")], { leaseMs: 500 });
  await agent.report("post-start");
  await expect.poll(agent.sealedBytes).toBe(0);
  expect(await agent.states()).toEqual(["up succeeded", "local skipped", "down succeeded", "bye succeeded"]);
  await expect(rpc.renewLease({ agentId: "d" })).rejects.toMatchObject({ code: Code.FailedPrecondition });
  expect(await agent.comeBack(false)).toMatchObject({ wasLost: true, lastNumber: 1 });
  await agent.report("pre-stop", { STOP_REASON: "exit" });
  await agent.report("session-end");
  await agent.end();
  await expect.poll(agent.sealedBytes).toBe(0);
  expect(agent.paths()).toEqual(["up", "down/lost", "bye", "up", "down/exit", "bye"]);
});

test("a lost agent that comes back only to report its end is not deregistered twice", async () => {
  const agent = await startAgent("e", [...registry, hook("late", "task-completed")], { leaseMs: 500 });
  await agent.report("post-start");
  await expect.poll(agent.lease).toBe("lost");
  await agent.comeBack(true);
  for (const type of ["task-completed", "pre-stop", "session-end"]) await agent.report(type);
  await agent.end();
  await expect.poll(agent.sealedBytes).toBe(0);
  expect(agent.paths()).toEqual(["up", "down/lost", "bye", "late"]);
});

test("time without a gateway does not count against a lease", async () => {
  answers.set("f/up", ({ path }) =>
    receiver.calls.filter((each) => each.path === path).length === 1 ? 503 : 200,
  );
  const agent = await startAgent("f", [hook("up", "post-start", { on_error: "retry" }), registry[1]], {
    leaseMs: 500,
  });
  await agent.report("post-start");
  await gateway.pause();
  // The retry comes after a second, which is two leases.
  await expect.poll(agent.paths).toEqual(["up", "up"]);
  await gateway.start();
  await expect.poll(() => agent.end()).toBeDefined();
  expect(await agent.lease()).toBe("released");
});

test("the last debounced event wins across a restart, and lands before the stop hooks", async () => {
  const agent = await startAgent("g", [
    hook("soon", "activity-change", { debounce: "1s" }, "/${ACTIVITY}"),
    hook("late", "activity-change", { debounce: "60s" }, "/${ACTIVITY}"),
    hook("task", "task-completed"),
    registry[1],
  ]);
  await agent.report("activity-change", { ACTIVITY: "thinking" });
  await agent.report("activity-change", { ACTIVITY: "idle", TOOL_NAME: "x".repeat(5_000) });
  await agent.report("task-completed");
  await agent.wait("task");
  await restartExecutors();
  await expect.poll(agent.paths).toEqual(["task", "soon/idle"]);
  await agent.report("pre-stop", { STOP_REASON: "exit" });
  await agent.report("activity-change", { ACTIVITY: "after" });
  await agent.end();
  await expect.poll(agent.sealedBytes).toBe(0);
  expect(agent.paths()).toEqual(["task", "soon/idle", "late/idle", "down/exit"]);
  await expect
    .poll(async () => (await client.broker.jsm.streams.info(`KV_${buckets.agentEvents}`)).state.messages)
    .toBe(0);
});

test("a debounced call that hangs is given up, so that the stop hooks run", async () => {
  answers.set("h/status", () => never);
  const agent = await startAgent("h", [
    hook("status", "activity-change", { debounce: "60s", timeout: "60s" }),
    registry[1],
  ]);
  await agent.report("activity-change");
  await agent.report("pre-stop", { STOP_REASON: "exit" });
  await expect.poll(agent.states).toEqual(["status skipped", "down succeeded"]);
});

test("a signal action that is repeated after the duplicate window makes one signal", async () => {
  const { broker } = client;
  await shrinkDedupeWindow(broker, 200);
  let first = true;
  answers.set("i/hang", () => (first ? never : 200));
  const signal = {
    name: "tell",
    on: ["task-completed"],
    action: { type: "signal", stream: "s", signal: "done" },
  };
  const agent = await startAgent("i", [signal, hook("hang", "task-completed")]);
  await agent.report("task-completed");
  await expect.poll(agent.paths).toEqual(["hang"]);
  first = false;
  await Promise.all(executors.splice(0).map((each) => each.stop()));
  // As if the executor had died before it could record the signal.
  await broker.jsm.streams.purge(`KV_${buckets.hookHistory}`, { filter: `$KV.${buckets.hookHistory}.*.i.*` });
  await outlastDedupeWindow(broker);
  await startExecutor();
  await expect.poll(agent.states).toEqual(["tell succeeded", "hang succeeded"]);
  const { subject } = await getMessage(broker, streams.signals, { last_by_subj: "weir.log.*.s.*.done" });
  const { items } = await weir.streamRun("s", subject.split(".")[4]).signals();
  expect(items.map(({ type }) => type)).toEqual(["done"]);
});

test("a canary reaches only the receiver, also through a failure, its listing and its redrive", async () => {
  const canary = "canary-7Qx";
  answers.set("j/up", () => ({ status: 200, body: `${canary}-response` }));
  answers.set("j/down", () => ({ status: 404, body: canary }));
  const action = { headers: { "X-Thing": "${THING}" }, body: "${THING} ${TASK_SUMMARY} ${HOOK_up_RESPONSE}" };
  const agent = await startAgent("j", [registry[0], hook("down", "pre-stop", {}, "/${THING}", action)], {
    env: { THING: canary },
  });
  await agent.report("post-start");
  await agent.wait("up");
  const dry = await weir.testAgentHooks("name-j", "pre-stop");
  expect(dry[0].text).toContain("/j/down/***");
  await agent.report("pre-stop", { TASK_SUMMARY: `${canary}-text` });
  await agent.end();
  await expect.poll(agent.sealedBytes).toBe(0);

  const failed = await weir.hookExecutions({ failed: true, limit: 1 });
  const [{ ref }] = failed.items;
  answers.delete("j/down");
  const redriven = await weir.redriveHook(ref);
  expect(redriven).toMatchObject({
    status: "succeeded",
    redrivable: false,
    attempts: [{ httpStatus: 404 }, { httpStatus: 200 }],
  });
  await expect(weir.redriveHook(ref)).rejects.toMatchObject({ code: "failed_precondition" });
  const [, first, again] = agent.calls();
  expect(first.body).toBe(`${canary} ${canary}-text ${canary}-response`);
  expect(again).toMatchObject({
    path: first.path,
    body: first.body,
    headers: { "x-thing": canary, "x-scion-hook-id": first.headers["x-scion-hook-id"] },
  });

  const files = readdirSync(server.directory, { recursive: true, withFileTypes: true }).filter((each) =>
    each.isFile(),
  );
  const stored = files.map((each) => readFileSync(join(each.parentPath, each.name), "latin1")).join();
  expect(stored).toContain("name-j");
  const answered = JSON.stringify([dry, failed, redriven, await weir.agents(), await weir.hookExecutions()]);
  expect([stored, logged.join(), answered].map((text) => text.includes(canary))).toEqual([
    false,
    false,
    false,
  ]);
});

test("two executors and a restart make no call beyond a repeat with the same id", async () => {
  await startExecutor();
  const hooks = [hook("n", "activity-change", {}, "/${N}"), registry[1]];
  const agents = await Promise.all(Array.from({ length: 12 }, (_, n) => startAgent(`k${n}`, hooks)));
  for (const N of ["0", "1", "2"]) {
    await Promise.all(agents.map((each) => each.report("activity-change", { N })));
    if (N === "0") await executors.shift().stop();
    if (N === "1") await restartExecutors();
  }
  for (const each of agents) await each.report("pre-stop", { STOP_REASON: "exit" }).then(each.end);
  for (const each of agents) {
    await expect.poll(each.sealedBytes).toBe(0);
    const byId = new Map(
      each.calls().map(({ headers }, at) => [headers["x-scion-hook-id"], each.paths()[at]]),
    );
    expect([...byId.values()]).toEqual(["n/0", "n/1", "n/2", "down/exit"]);
  }
});

test("the pages of the history, end to end, are the whole of it", async () => {
  const { items } = await weir.hookExecutions({ limit: 1000 });
  const paged = [];
  let pageToken;
  do {
    const page = await weir.hookExecutions({ limit: 7, pageToken });
    paged.push(...page.items);
    pageToken = page.nextPageToken;
  } while (pageToken);
  expect(items.length).toBeGreaterThan(60);
  expect(paged).toEqual(items);
});

test("an event that a former owner of the shard stored does not get the next one refused", async () => {
  const agent = await startAgent("overlap", [hook("done", "task-completed")]);
  await agent.report("post-start");
  const records = new Records(client.broker, buckets.agents, AgentRecordSchema);
  await expect.poll(async () => (await agent.wait()).done).toBe(true);
  for await (const { key, value } of records.scan("*.overlap")) {
    await records.put(key, { ...value, lastNumber: 2 });
    break;
  }
  const events = [{ number: 3, type: "task-completed" }];
  expect(await rpc.reportEvents({ agentId: "overlap", events })).toMatchObject({ lastNumber: 3 });
  await expect.poll(agent.paths).toEqual(["done"]);
});
