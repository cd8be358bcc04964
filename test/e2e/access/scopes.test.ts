import { randomUUID } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { Code, ConnectError, createClient } from "@connectrpc/connect";
import { createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import { checkpointStore } from "@weir/checkpoint-store";
import { hookExecutor } from "@weir/hook-executor";
import { signToken } from "@weir/secrets";
import { signalDispatcher } from "@weir/signal-dispatcher";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { streamStep, Weir } from "weir";
import { ROOT, rawStep, StoryRig, startService } from "#launcher";

const rig = await StoryRig.start();
const others = await Promise.all(
  [hookExecutor({ allowLoopback: true }), checkpointStore({}), signalDispatcher()].map((each) =>
    startService(rig.server, each),
  ),
);
const sessionManager = new Http2SessionManager(rig.gateway.url);
const transport = createGrpcTransport({ baseUrl: rig.gateway.url, sessionManager });
afterAll(async () => {
  sessionManager.abort();
  await Promise.all(others.map((each) => each.stop()));
  await rig.stop();
});

const sign = (grant, lifetimeMs = undefined) => signToken(rig.server.secrets, grant, lifetimeMs);
async function clientOf(grant) {
  const weir = new Weir({ url: rig.gateway.url, token: await sign(grant) });
  onTestFinished(() => weir.close());
  return weir;
}

function storyFile(namespace, steps = [{ name: "a", ref: { name: "a" } }], more = {}) {
  const spec = { pattern: "realtime", steps, ...more };
  const story = {
    apiVersion: "bubustack.io/v1alpha1",
    kind: "Story",
    metadata: { name: "s", namespace },
    spec,
  };
  return { name: "s.json", content: JSON.stringify(story) };
}

/** Every method in the generated code, public or not. */
async function allMethods() {
  const methods = [];
  const root = join(ROOT, "libs/proto/src");
  for (const file of readdirSync(root, { recursive: true }).filter((name) => name.endsWith("_pb.ts"))) {
    for (const value of Object.values(await import(join(root, file))))
      if (value.kind === "service") methods.push(...value.methods);
  }
  return methods;
}

const grantsFor = (own) => ({
  admin: { scope: "admin" },
  read: { scope: "read" },
  namespace: { scope: "namespace", namespace: own },
  step: { scope: "step", namespace: own, run: own, step: own },
  engram: { scope: "engram", namespace: own, engrams: [own] },
  worker: { scope: "worker", stream: own },
  agent: { scope: "agent", agent: own },
});

const agentId = randomUUID();
const name = { namespace: "mine", name: "mine" };
const inStream = { stream: "mine", runId: "r" };
/** Beside an admin, who may make each request about things called "mine". */
const EXPECTED = {
  Data: ["namespace step"],
  Control: ["namespace step"],
  HubPush: ["namespace step"],
  Process: ["namespace step"],
  ServeEngrams: ["namespace engram", { namespace: "mine", engrams: ["mine"] }],
  FailStep: ["namespace engram", { assignment: { id: "id", run: name } }],
  Apply: ["namespace", { files: [{ name: "s.json", content: Buffer.from(storyFile("mine").content) }] }],
  StartStoryRun: ["namespace", { name }],
  CancelStoryRun: ["namespace", { name }],
  FinishStoryRun: ["namespace", { name }],
  CreateStepToken: ["namespace", { run: name, step: "mine" }],
  GetStoryRun: ["read namespace", { name }],
  ReadRecording: ["read namespace", { name }],
  TailPackets: ["read namespace", { name }],
  ListStoryRuns: ["read namespace", { namespace: "mine" }],
  GetStepBinding: ["namespace step", { run: name, step: "mine" }],
  Work: ["worker", { kind: { case: "hello", value: { steps: [{ stream: "mine" }] } } }],
  Emit: ["worker", { signal: inStream }],
  CancelSignal: ["worker", { cancel: inStream }],
  StartStream: ["worker", inStream],
  CancelStreamRun: ["worker", inStream],
  GetStreamRun: ["read worker", inStream],
  AwaitStreamRun: ["read worker", { ...inStream, runId: "x".repeat(999) }],
  WatchStreamRun: ["read worker", { ...inStream, runId: "x".repeat(999) }],
  ListSignals: ["read worker", inStream],
  ListStreamRuns: ["read worker", inStream],
  ListDeadLetters: ["read worker", inStream],
  ListStreams: ["read"],
  RemoveStep: [""],
  RedriveDeadLetter: [""],
  DiscardDeadLetter: [""],
  RegisterAgent: ["agent", { agentId, name: "mine", hooksJson: "[]", leaseMs: 60_000 }],
  RenewLease: ["agent", { agentId }],
  ReportEvents: ["agent", { agentId }],
  AwaitHooks: ["agent", { agentId }],
  EndAgent: ["agent", { agentId }],
  ListHookExecutions: ["read agent", { owner: { case: "agentId", value: agentId } }],
  ListAgents: ["read"],
  GetAgent: ["read"],
  TestAgentHooks: [""],
  RedriveHook: [""],
  ServerReflectionInfo: ["read namespace step engram worker agent"],
};

/** The code that the call ends with, or undefined once it has answered. */
async function attempt(method, token, request = {}) {
  const ended = new AbortController();
  const headers = { "storyrun-namespace": "mine", "storyrun-name": "mine", "current-step-id": "mine" };
  if (token) headers.authorization = `Bearer ${token}`;
  const once = async function* () {
    yield request;
  };
  const input = ["unary", "server_streaming"].includes(method.methodKind) ? request : once();
  try {
    const answer = createClient(method.parent, transport)[method.localName](input, {
      headers,
      signal: ended.signal,
    });
    await (method.methodKind === "unary" ? answer : answer[Symbol.asyncIterator]().next());
    return undefined;
  } catch (error) {
    return ConnectError.from(error).code;
  } finally {
    ended.abort();
  }
}

test("every method that is served admits exactly the scopes listed, and only for their own resources", async () => {
  const served = [];
  for (const method of await allMethods()) {
    const code = await attempt(method, undefined);
    expect([Code.Unauthenticated, Code.Unimplemented], method.name).toContain(code);
    if (code === Code.Unauthenticated) served.push(method);
  }
  expect(served.map((method) => method.name).toSorted()).toEqual(Object.keys(EXPECTED).toSorted());

  for (const method of served) {
    const [scopes, request] = EXPECTED[method.name];
    const admitted = async (own) => {
      const tries = Object.entries(grantsFor(own)).map(async ([scope, grant]) => {
        const code = await attempt(method, await sign(grant), request);
        return code === Code.PermissionDenied || code === Code.Unauthenticated ? [] : [scope];
      });
      return (await Promise.all(tries)).flat().join(" ");
    };
    expect(await admitted("mine"), method.name).toBe(`admin ${scopes}`.trim());
    if (method.name === "ServerReflectionInfo") continue;
    expect(await admitted("theirs"), method.name).toBe(scopes.includes("read") ? "admin read" : "admin");
  }
});

test("a listing that names nothing shows only what the token covers", async () => {
  for (const own of ["one", "two"]) {
    await rig.weir.apply(storyFile(own));
    await rig.weir.runStory("s", { name: own, namespace: own });
    await rig.weir.startStream(own, { runId: own });
  }
  const runs = await (await clientOf({ scope: "namespace", namespace: "one" })).storyRuns();
  expect(runs.map((run) => run.name)).toEqual(["one"]);
  const worker = await clientOf({ scope: "worker", stream: "one" });
  await (await clientOf({ scope: "admin" })).serve(
    ["one", "two"].map((stream) => streamStep({ name: "s", stream, signals: ["a"], run: () => undefined })),
  );
  await expect
    .poll(async () => (await rig.weir.streamRuns()).items.map((run) => run.stream))
    .toEqual(expect.arrayContaining(["one", "two"]));
  expect((await worker.streamRuns()).items.map((run) => run.stream)).toEqual(["one"]);
  await expect(worker.hookExecutions()).rejects.toMatchObject({ code: "permission_denied" });
});

test("a namespace's Story reaches only its namespace and the streams that its token names", async () => {
  const weir = await clientOf({ scope: "namespace", namespace: "mine", emitTo: ["open"] });
  const a = { name: "a", ref: { name: "a" } };
  const signal = (stream) =>
    storyFile("mine", [a, { name: "b", type: "signal", with: { stream, type: "t" } }]);
  const child = (namespace) =>
    storyFile("mine", [a, { name: "b", type: "executeStory", with: { storyRef: { name: "c", namespace } } }]);
  const childWith = (config) => storyFile("mine", [a, { name: "b", type: "executeStory", with: config }]);
  const $bubuTemplate = "{{ inputs.chosen }}";
  const hook = {
    name: "h",
    on: ["storyrun.ready"],
    action: { type: "signal", stream: "closed", signal: "t" },
  };
  const stream = { apiVersion: "weir.dev/v1alpha1", kind: "Stream", metadata: { name: "open" }, spec: {} };
  for (const file of [signal("open"), child("mine"), child(undefined)]) await weir.apply(file);
  for (const file of [
    signal("closed"),
    signal("{{ inputs.stream }}"),
    child("theirs"),
    child("{{ inputs.namespace }}"),
    childWith({ storyRef: { name: "c", $bubuTemplate } }),
    childWith({ storyRef: { name: "c" }, $bubuTemplate }),
    storyFile("mine", [a], { lifecycle_hooks: [hook] }),
    { name: "stream.json", content: JSON.stringify(stream) },
  ])
    await expect(weir.apply(file), file.content).rejects.toMatchObject({ code: "permission_denied" });
});

test("an agent's hooks may signal only the streams that its token names", async () => {
  const weir = await clientOf({ scope: "agent", agent: "ada" });
  const lifecycle_hooks = [
    { name: "h", on: ["post-start"], action: { type: "signal", stream: "closed", signal: "t" } },
  ];
  const files = { name: "agent.json", content: JSON.stringify({ lifecycle_hooks }) };
  await expect(weir.agent({ files, name: "ada" })).rejects.toThrow('signals to stream "closed"');
});

test.each([
  ["emit", (ctx) => ctx.emit("closed", "t", {}), 'signals to stream "closed"'],
  ["cancel", (ctx) => ctx.cancelSignal("id", { stream: "closed" }), 'signals to stream "closed"'],
  ["send", (ctx) => ctx.send("a", { payload: { n: 1 } }), 'packets to namespace "default"'],
])("a turn that would %s beyond its token fails alone, and says why", async (stream, overreach, reason) => {
  const weir = await clientOf({ scope: "worker", stream });
  const bystander = { starts: 0, release: undefined };
  const released = new Promise((resolve) => {
    bystander.release = resolve;
  });
  onTestFinished(() => bystander.release());
  async function run(ctx) {
    if (!ctx.signal) return;
    const { payload } = ctx.signal;
    if (payload === "wait") {
      bystander.starts++;
      await released;
    }
    const seen = [...((await ctx.getCheckpoint()) ?? []), payload];
    await ctx.saveCheckpoint(seen);
    await ctx.setResult(seen);
    if (payload === "overreach") await overreach(ctx);
    if (payload === "wait" || payload === "last") await ctx.terminate();
  }
  // These wait for the worker, so that they reach it as one assignment.
  for (const payload of ["first", "overreach", "last"]) await weir.emit(stream, "t", payload, { runId: "r" });
  await weir.emit(stream, "t", "wait", { runId: "bystander" });
  await weir.serve([streamStep({ name: "s", stream, signals: ["t"], retry: { attempts: 1 }, run })]);

  expect((await weir.streamRun(stream, "r").result()).stepResults.s).toEqual(["first", "last"]);
  await expect
    .poll(async () => (await weir.deadLetters()).items.map((letter) => letter.errorMessage))
    .toEqual([expect.stringContaining(reason)]);
  bystander.release();
  await weir.streamRun(stream, "bystander").result();
  expect(bystander.starts).toBe(1);
  await expect(rig.weir.streamRun("closed").signals()).rejects.toMatchObject({ code: "not_found" });
});

test("a step token needs no identity headers, its packets cannot pass for the hub's, and its calls end with it", async () => {
  const run = await rig.run({ steps: [{ name: "a" }, { name: "b", needs: ["a"] }] });
  const b = await rig.listen(run, "b");
  onTestFinished(() => b.stop());
  const forged = { "hook.source": "hub", source: "hub", "storyrun-name": "other", mine: "kept" };
  await rig.send(run, "a", [{ kind: "hook", metadata: forged, payload: { n: 1 } }]);

  const token = await sign({ scope: "step", namespace: "default", run, step: "a" }, 2_000);
  const headers = {
    "storyrun-namespace": undefined,
    "storyrun-name": undefined,
    "current-step-id": undefined,
  };
  const a = rawStep({ url: rig.gateway.url, token }, run, "a", { headers });
  onTestFinished(() => a.cut());
  const envelope = JSON.stringify({ version: "v1", kind: "hook", metadata: forged, payload: { n: 2 } });
  a.data.requests.push({
    frame: {
      case: "binary",
      value: { mimeType: "application/vnd.bubu.packet+json", payload: Buffer.from(envelope) },
    },
  });
  const identity = { "storyrun-namespace": "default", "storyrun-name": run, "current-step-id": "b" };
  await expect.poll(() => b.messages).toHaveLength(2);
  for (const { kind, metadata } of b.messages)
    expect({ kind, metadata }).toEqual({ kind: "relayed-hook", metadata: { ...identity, mine: "kept" } });

  const expired = { code: Code.Unauthenticated, rawMessage: expect.stringContaining("has expired") };
  expect([await a.data.ended, await a.control.ended]).toMatchObject([expired, expired]);
  const again = rawStep({ url: rig.gateway.url, token }, run, "a");
  onTestFinished(() => again.cut());
  expect(await again.data.ended).toMatchObject(expired);
});

test("a call that waits for a run ends when its token expires", async () => {
  await rig.weir.startStream("unserved");
  const weir = new Weir({ url: rig.gateway.url, token: await sign({ scope: "read" }, 500) });
  onTestFinished(() => weir.close());
  await expect(weir.streamRun("unserved").result()).rejects.toThrow("has expired");
});
