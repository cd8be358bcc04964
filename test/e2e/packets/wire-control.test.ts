import { Code, createClient } from "@connectrpc/connect";
import { createConnectTransport, createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import { TransportConnectorService } from "@weir/proto/transport/v1/connector";
import { ControlAction, FlowControlSignal } from "@weir/proto/transport/v1/control";
import { HubService } from "@weir/proto/transport/v1/hub";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { numbered, numbersOf, rawCall, rawStep, StoryRig, stepHeaders } from "#launcher";

let rig;
beforeAll(async () => {
  vi.stubEnv("BUBU_GRPC_HEARTBEAT_INTERVAL", "50ms");
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

const steps = [{ name: "a" }, { name: "b" }];
const story = { steps, streaming: { delivery: { semantics: "at_least_once" } } };
const told = ({ control }, action) => control.responses.filter((each) => each.action === action);
const replies = (step) =>
  told(step, ControlAction.ACK).flatMap(({ flow, metadata }) => (flow ? [] : [metadata]));
const phases = ({ control }) => control.responses.flatMap(({ metadata }) => metadata.phase ?? []);
const numbers = ({ responses }) => responses.flatMap(({ packet }) => packet?.payload?.n ?? []);

function connect(run, step) {
  const raw = rawStep(rig.gateway, run, step);
  onTestFinished(raw.cut);
  return raw;
}

function dial(service, method, run, step, extra) {
  const sessionManager = new Http2SessionManager(rig.gateway.url);
  const client = createClient(service, createGrpcTransport({ baseUrl: rig.gateway.url, sessionManager }));
  const controller = new AbortController();
  const options = { headers: stepHeaders(rig.gateway.token, run, step, extra), signal: controller.signal };
  const call = rawCall(controller.signal, (requests) => client[method](requests, options));
  onTestFinished(async () => {
    controller.abort();
    await call.ended;
    sessionManager.abort();
  });
  return call;
}

const connector = (run, step, generation) =>
  dial(HubService, "process", run, step, { "connector-generation": generation });

/** Two more of the gateway's heartbeats: time enough for a packet that is not held to have come. */
async function beats(count) {
  const before = count();
  await expect.poll(count).toBeGreaterThan(before + 2);
}

test("Control answers heartbeats and unknown verbs, and reports each new codec", async () => {
  const a = connect(await rig.run(story), "a");
  a.control.requests.push({ action: ControlAction.ACK });
  a.control.requests.push({ action: ControlAction.HEARTBEAT });
  a.control.requests.push({ action: ControlAction.STOP, customAction: "dance" });
  await expect
    .poll(() => replies(a))
    .toEqual([
      { received: "heartbeat", handled: "true", status: "alive" },
      { received: "dance", handled: "false", reason: "unknown" },
    ]);
  const codecs = () =>
    told(a, ControlAction.CONNECTOR_CAPABILITIES).map(({ metadata }) => metadata["audio.codec"]);
  for (const codec of ["opus", "opus", "pcm16"]) {
    const value = { pcm: Buffer.alloc(2), sampleRateHz: 16_000, channels: 1, codec };
    a.data.requests.push({ frame: { case: "audio", value } });
    await expect.poll(() => codecs().at(-1)).toBe(codec);
  }
  expect(codecs()).toEqual(["opus", "pcm16"]);
  a.control.requests.push({ customAction: "x".repeat(129) });
  expect((await a.control.ended).code).toBe(Code.InvalidArgument);
});

test("a shut direction holds its packets, and discards none", async () => {
  const run = await rig.run(story);
  const [a, b] = [connect(run, "a"), connect(run, "b")];
  a.control.requests.push({ action: ControlAction.STOP_UPSTREAM });
  b.control.requests.push({ customAction: "pause" });
  await expect.poll(() => [replies(a).length, replies(b).length]).toEqual([1, 1]);
  for (const message of numbered(1, 2)) a.data.requests.push(message);
  const ack = () => a.control.responses.findLast(({ flow }) => flow)?.flow.ack;
  await beats(() => told(a, ControlAction.HEARTBEAT).length);
  expect(ack()).toBeUndefined();
  a.control.requests.push({ action: ControlAction.START });
  await expect.poll(ack).toBe(2n);
  await beats(() => told(b, ControlAction.HEARTBEAT).length);
  expect(b.data.responses).toEqual([]);
  b.control.requests.push({ customAction: "resume" });
  await expect.poll(() => numbersOf({ messages: b.data.responses })).toEqual([1, 2]);
});

test("Process acknowledges its producer, and delivers as far as credit and PAUSE allow", async () => {
  const flowControl = { mode: "credits", initialCredits: { messages: 2 } };
  const run = await rig.run({ steps, streaming: { flowControl } });
  const [a, b] = [connector(run, "a", "1"), connector(run, "b", "1")];
  const settle = () =>
    beats(() => b.responses.filter(({ packet }) => packet?.metadata["bubu-heartbeat"]).length);
  for (const packet of numbered(1, 4)) a.requests.push({ packet });
  await expect.poll(() => a.responses.findLast(({ flow }) => flow)?.flow.ack).toBe(4n);
  await expect.poll(() => numbers(b)).toEqual([1, 2]);
  b.requests.push({ flow: { creditsMessages: 1, signal: FlowControlSignal.PAUSE } });
  await settle();
  expect(numbers(b)).toEqual([1, 2]);
  b.requests.push({ flow: { signal: FlowControlSignal.RESUME } });
  await expect.poll(() => numbers(b)).toEqual([1, 2, 3]);
  await settle();
  expect(numbers(b)).toEqual([1, 2, 3]);
});

test("a newer connector fences the older off, and gets what that did not acknowledge", async () => {
  const run = await rig.run(story);
  expect((await connector(run, "b", undefined).ended).rawMessage).toContain(
    "connector-generation is missing",
  );
  await rig.send(run, "a", numbered(1, 3));
  const older = connector(run, "b", "1");
  await expect.poll(() => numbers(older)).toEqual([1, 2, 3]);
  older.requests.push({ flow: { ack: 2n } });
  older.requests.close();
  expect(await older.ended).toBeUndefined();
  const newer = connector(run, "b", "2");
  await expect.poll(() => numbers(newer)).toEqual([3]);
  newer.requests.push({ flow: { ack: 3n } });
  connector(run, "b", "3");
  expect((await newer.ended).code).toBe(Code.FailedPrecondition);
  expect((await connector(run, "b", "2").ended).code).toBe(Code.FailedPrecondition);
});

test("a producer hears PAUSE when its target's buffer fills, and RESUME when that empties", async () => {
  const flowControl = {
    mode: "window",
    pauseThreshold: { bufferPct: 50 },
    resumeThreshold: { bufferPct: 10 },
  };
  const backpressure = { buffer: { maxMessages: 10 } };
  const run = await rig.run({ steps, streaming: { ...story.streaming, flowControl, backpressure } });
  const a = connector(run, "a", "1");
  const signals = () => a.responses.flatMap(({ flow }) => flow?.signal || []);
  for (const packet of numbered(1, 8)) a.requests.push({ packet });
  await expect.poll(signals).toEqual([FlowControlSignal.PAUSE]);
  const b = await rig.listen(run, "b");
  await expect.poll(signals).toEqual([FlowControlSignal.PAUSE, FlowControlSignal.RESUME]);
  await b.stop();
});

test("the end of a run ends its calls, and names its phase", async () => {
  const run = await rig.run(story);
  const [a, b] = [connect(run, "a"), connector(run, "b", "1")];
  await expect.poll(() => phases(a)).toContain("ready");
  await createClient(
    StoryRunService,
    createConnectTransport({ baseUrl: rig.gateway.url, httpVersion: "1.1" }),
  ).cancelStoryRun(
    { name: { namespace: "default", name: run } },
    { headers: { authorization: `Bearer ${rig.gateway.token}` } },
  );
  for (const call of [a.data, a.control, b]) {
    const { code, metadata } = await call.ended;
    expect([code, metadata.get("weir-run-phase")]).toEqual([Code.FailedPrecondition, "Finished"]);
  }
});

test("HubPush is unimplemented", async () => {
  expect((await dial(TransportConnectorService, "hubPush", "r", "a").ended).code).toBe(Code.Unimplemented);
});

test("a gateway that shuts down announces it, takes the last receipts, and ends its calls itself", async () => {
  const run = await rig.run(story);
  await rig.send(run, "a", numbered(1, 2));
  const b = connect(run, "b");
  await expect.poll(() => b.data.responses.length).toBe(2);
  const stopping = rig.gateway.pause();
  await expect.poll(() => phases(b), { interval: 5 }).toEqual(["cutover", "ready", "draining"]);
  b.control.requests.push({ flow: { ack: 2n } });
  await stopping;
  // A call that the gateway had to cut at the end of its grace period would have no status.
  for (const { ended } of [b.data, b.control]) expect((await ended).rawMessage).toContain("shutting down");
  await rig.gateway.start();
  await rig.send(run, "a", numbered(3, 3));
  const again = await rig.listen(run, "b");
  await expect.poll(() => numbersOf(again)).toEqual([3]);
  await again.stop();
});

test("losing and regaining the broker is a handoff", async () => {
  const b = connect(await rig.run(story), "b");
  await expect.poll(() => phases(b)).toEqual(["cutover", "ready"]);
  await rig.server.kill();
  await expect.poll(() => phases(b).at(-1)).toBe("draining");
  await rig.server.restart();
  await expect.poll(() => phases(b)).toEqual(["cutover", "ready", "draining", "cutover", "ready"]);
});
