import { once } from "node:events";
import { createServer } from "node:http2";
import { Code, ConnectError } from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { TransportConnectorService } from "@weir/proto/transport/v1/connector";
import { ControlAction as Action, FlowControlSignal } from "@weir/proto/transport/v1/control";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { Channel, untilAborted } from "@weir/tasks";
import { expect, onTestFinished, test } from "vitest";
import { Weir } from "weir";

const ready = (mode) => ({ action: Action.CONNECTOR_READY, metadata: { "startup.capabilities": mode } });
const cutover = { action: Action.HANDOFF_CUTOVER };
const numberedPacket = (n) => ({ payload: { n }, envelope: { streamId: "s", sequence: BigInt(n) } });
const chunk = (chunkIndex, text, chunkCount = 2) => ({
  frame: { case: "binary", value: { payload: Buffer.from(text) } },
  envelope: { streamId: "s", sequence: 1n, chunkId: "c", chunkIndex, chunkCount },
});
const runEnded = () => new ConnectError("over", Code.FailedPrecondition, { "weir-run-phase": "Succeeded" });

/** A gateway on loopback that does as the test says. `sessions` has an entry for each connection. */
async function mockGateway({ greeting = [ready("none"), cutover], answers = true, reads = true } = {}) {
  const pairs = new Map();
  const sessions = [];
  const sessionOf = ({ requestHeader }) => {
    const key = requestHeader.get("weir-pair");
    if (!pairs.has(key)) {
      pairs.set(key, { data: new Channel(), control: new Channel(), packets: [], requests: [] });
      sessions.push(pairs.get(key));
    }
    return pairs.get(key);
  };
  const drain = async (requests, responses, take) => {
    for await (const request of requests) take(request);
    responses.close();
  };
  const routes = (router) => {
    router.service(StoryRunService, { getStepBinding: () => ({ configJson: "{}", inputsJson: "{}" }) });
    router.service(TransportConnectorService, {
      data(requests, context) {
        const { data, control, packets } = sessionOf(context);
        const take = (packet) =>
          control.push({ action: Action.ACK, flow: { ack: BigInt(packets.push(packet)) } });
        if (reads) drain(requests, data, take).catch((error) => data.close(error));
        return data.read(context.signal);
      },
      control(incoming, context) {
        const { control, requests } = sessionOf(context);
        for (const message of greeting) control.push(message);
        const take = (request) => {
          requests.push(request);
          if (answers && request.action === Action.HEARTBEAT) control.push({ action: Action.ACK });
        };
        drain(incoming, control, take).catch((error) => control.close(error));
        return control.read(context.signal);
      },
    });
  };
  const server = createServer(connectNodeAdapter({ routes })).listen(0, "127.0.0.1");
  await once(server, "listening");
  const weir = new Weir({ url: `http://127.0.0.1:${server.address().port}`, token: "t" });
  onTestFinished(() => weir.close().finally(() => server.close()));
  const engram = (options, handler) =>
    weir.engram({ run: "r", step: "s", reconnectBaseBackoffMs: 1, ...options }, handler);
  const requests = (index, action) =>
    sessions[index]?.requests.filter((each) => each.action === action) ?? [];
  const acked = () => requests(0, Action.ACK).map(({ metadata }) => metadata.type);
  return { engram, sessions, requests, acked };
}

test("the handler starts after required capabilities, and each directive is handled and acknowledged", async () => {
  const { engram, sessions, requests, acked } = await mockGateway({ greeting: [ready("required"), cutover] });
  const seen = [];
  const onDirective = ({ type }) => seen.push(type) && type !== "mystery";
  const ended = engram({ onDirective }, async () => {
    expect(seen).toContain("connector.capabilities");
    await expect.poll(acked).toContain("mystery");
  });
  await expect.poll(acked).toContain("handoff.cutover");
  for (const message of [
    { action: Action.CONNECTOR_CAPABILITIES },
    { action: Action.HEARTBEAT },
    { action: Action.ACK, flow: { signal: FlowControlSignal.PAUSE } },
    { customAction: "mystery" },
  ])
    sessions[0].control.push(message);
  await ended;
  expect(seen).toEqual(["connector.ready", "handoff.cutover", "connector.capabilities", "pause", "mystery"]);
  expect(requests(0, Action.ACK).at(0).metadata).toEqual({
    type: "connector.ready",
    handled: "true",
    reason: "startup",
  });
  expect(requests(0, Action.ACK).at(-1).metadata).toEqual({ type: "mystery", handled: "false" });
});

test("an unknown startup mode, or a directive handler that throws, fails the engram", async () => {
  const odd = await mockGateway({ greeting: [ready("maybe")] });
  await expect(odd.engram({}, () => undefined)).rejects.toThrow('startup.capabilities is "maybe"');
  const onDirective = () => Promise.reject(new Error("broken"));
  const { engram } = await mockGateway();
  await expect(engram({ onDirective }, (_, __, ctx) => untilAborted(ctx.signal))).rejects.toThrow("broken");
});

test("nothing is sent between draining and cutover", async () => {
  const { engram, sessions, acked } = await mockGateway();
  await engram({}, async (_, output) => {
    const { control, packets } = sessions[0];
    control.push({ action: Action.HANDOFF_DRAINING });
    await expect.poll(acked).toContain("handoff.draining");
    await output.send({ payload: {} });
    control.push({ action: Action.NOOP });
    await expect.poll(acked).toContain("noop");
    expect(packets).toEqual([]);
    control.push(cutover);
    await output.flush();
    expect(packets).toHaveLength(1);
  });
});

test("a reconnect repeats the commands in force, and starts reassembly afresh", async () => {
  const { engram, sessions, requests } = await mockGateway();
  await engram({}, async (input, _, ctx) => {
    ctx.control("stop-upstream");
    await expect.poll(() => requests(0, Action.STOP_UPSTREAM)).toHaveLength(1);
    sessions[0].data.push(chunk(0, "stale"));
    sessions[0].data.close();
    await expect.poll(() => requests(1, Action.STOP_UPSTREAM)).toHaveLength(1);
    const whole = [chunk(1, "cd"), chunk(0, "ab")];
    for (const packet of [...whole, ...whole, numberedPacket(2)]) sessions[1].data.push(packet);
    const messages = input[Symbol.asyncIterator]();
    expect(Buffer.from((await messages.next()).value.binary.payload).toString()).toBe("abcd");
    expect((await messages.next()).value.sequence).toBe(2);
  });
  expect(requests(1, Action.START_UPSTREAM)).toHaveLength(1);
});

test("bad chunk metadata fails the engram", async () => {
  const { engram, sessions } = await mockGateway();
  const ended = engram({}, (_, __, ctx) => {
    sessions[0].data.push(chunk(2, "x"));
    return untilAborted(ctx.signal);
  });
  await expect(ended).rejects.toThrow("Received a bad chunk");
});

test("an idle stream, a handler that reads nothing and a blocked event loop cause no reconnect", async () => {
  const { engram, sessions, requests } = await mockGateway();
  await engram({ hangTimeoutMs: 400, messageTimeoutMs: 400, sendTimeoutMs: 100, bufferSize: 1 }, async () => {
    for (let n = 1; n <= 50; n++) sessions[0].data.push(numberedPacket(n));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 450);
    await expect.poll(() => requests(0, Action.HEARTBEAT).length).toBeGreaterThan(3);
  });
  expect(sessions).toHaveLength(1);
});

test.each(["hangTimeoutMs", "messageTimeoutMs"])(
  "a gateway silent for %s is connected to again",
  async (option) => {
    const { engram, sessions } = await mockGateway({ answers: false });
    await engram({ [option]: 150 }, async () => {
      await expect.poll(() => sessions.length).toBeGreaterThan(1);
    });
  },
);

test("a send that is blocked for the send timeout reconnects", async () => {
  const { engram, sessions } = await mockGateway({ reads: false });
  await engram({ sendTimeoutMs: 100 }, async (_, output, ctx) => {
    await output.send({ binary: { payload: Buffer.alloc(500_000) } });
    await expect.poll(() => sessions.length).toBeGreaterThan(1);
    await expect.poll(() => sessions.at(-1).data.close(runEnded()) ?? ctx.signal.aborted).toBe(true);
  });
});

test("an engram gives up on a gateway that never answers when its retries are spent", async () => {
  const { engram, sessions } = await mockGateway({ greeting: [] });
  const ended = engram({ dialTimeoutMs: 250, reconnectMaxRetries: 1 }, () => undefined);
  await expect(ended).rejects.toThrow("gave up after 1 retries: The gateway did not answer for 250 ms");
  expect(sessions).toHaveLength(2);
});

test("when the run ends, the input ends after all that was delivered, even if Control says so first", async () => {
  const { engram, sessions } = await mockGateway();
  const received = [];
  await engram({ bufferSize: 1 }, async (input, output, ctx) => {
    const { data, control } = sessions[0];
    control.close(runEnded());
    for (let n = 1; n <= 20; n++) data.push(numberedPacket(n));
    data.close(runEnded());
    await untilAborted(ctx.signal);
    for await (const { sequence } of input) received.push(sequence);
    await output.send({ payload: {} });
  });
  expect(received).toHaveLength(20);
});

test("a source blocked in send resolves when the run ends, and a latecomer is told", async () => {
  const { engram, sessions } = await mockGateway({ reads: false });
  await engram({}, async (_, output) => {
    sessions[0].data.close(runEnded());
    for (;;) await output.send({ binary: { payload: Buffer.alloc(65_536) } });
  });
  const late = await mockGateway({ greeting: [ready("none")] });
  const refused = expect(late.engram({}, () => undefined)).rejects.toThrow('Run "r" has ended (Succeeded)');
  await expect.poll(() => late.sessions).toHaveLength(1);
  late.sessions[0].data.close(runEnded());
  await refused;
});
