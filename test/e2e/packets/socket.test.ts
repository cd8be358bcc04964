import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { join } from "node:path";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { SocketFrameSchema } from "@weir/proto/weir/v1/socket";
import { readToken, signToken } from "@weir/secrets";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { Weir } from "weir";
import { WebSocket } from "ws";
import { numbered, numbersOf, ROOT, range, StoryRig, startGateway, startProxy } from "#launcher";

// The file that a page loads, with `ws` for the browser's WebSocket.
const { connect } = await import(join(ROOT, "dist/browser.js"));

const PAGE = "https://app.example.com";
const DATA = "/transport.v1.TransportConnectorService/Data";
const CONTROL = "/transport.v1.TransportConnectorService/Control";

const rig = await StoryRig.start();
const gateway = await startGateway(rig.server, [PAGE]);
const { url } = gateway;
const opened = [];
let origin = PAGE;
let receivedBytes = 0;
vi.stubGlobal(
  "WebSocket",
  class extends WebSocket {
    constructor(address, protocol) {
      super(address, protocol, { origin });
      opened.push(`${address} ${protocol}`);
      this.on("message", (data) => {
        receivedBytes += data.byteLength;
      });
    }
  },
);
afterAll(async () => {
  vi.unstubAllGlobals();
  await gateway.stop();
  await rig.stop();
});

/** A run whose step "page" feeds "bot", and hears its replies. */
async function startCall() {
  const run = await rig.run({
    streaming: { delivery: { semantics: "at_least_once" } },
    steps: [
      { name: "page", repliesFrom: ["bot"], with: { language: "fr" } },
      { name: "bot", needs: ["page"] },
    ],
  });
  const handle = rig.weir.storyRun(run);
  return { run, handle, token: await handle.stepToken("page") };
}

function echo(run) {
  return rig.weir.engram({ run, step: "bot" }, async (input, output) => {
    for await (const { payload, binary, done } of input) {
      await output.send({ payload, binary });
      done();
    }
  });
}

/** Sends `messages`, hangs up, and returns the replies. `onReply` is told how many have come. */
async function converse(options, messages, onReply = (_count) => undefined) {
  const replies = [];
  await connect(
    { url, reconnectBaseBackoffMs: 20, reconnectMaxRetries: -1, ...options },
    async (input, output) => {
      const talk = async () => {
        for await (const message of messages) await output.send(message);
        await output.end();
      };
      const listen = async () => {
        for await (const message of input) {
          await onReply(replies.push(message));
          message.done();
        }
      };
      await Promise.all([talk(), listen()]);
    },
  );
  return { messages: replies };
}

/** Ten messages at a time, each batch after the replies to the last, so that a fault falls in mid-call. */
function paced(total) {
  let replies = 0;
  async function* messages() {
    for (const message of numbered(1, total)) {
      if (message.payload.n % 10 === 0)
        await expect.poll(() => replies, { interval: 2 }).toBeGreaterThan(message.payload.n - 10);
      yield message;
    }
  }
  return { messages: messages(), onReply: (count) => (replies = count) };
}

async function rawSocket(options = {}, protocols = ["weir.v1"]) {
  const socket = new WebSocket(`${url}/socket`, protocols, options);
  const frames = [];
  socket.on("message", (data) => frames.push(fromBinary(SocketFrameSchema, data)));
  const closed = once(socket, "close").then(([code, reason]) => `${code} ${reason}`);
  await once(socket, "open");
  const send = (call, kind, value) =>
    socket.send(
      toBinary(SocketFrameSchema, create(SocketFrameSchema, { call, kind: { case: kind, value } })),
    );
  const open = (call, path, token = "", more = {}) => {
    const headers = {
      "content-type": "application/connect+proto",
      authorization: `Bearer ${token}`,
      ...more,
    };
    send(call, "request", { path, headers });
  };
  const body = (call) =>
    Buffer.concat(
      frames.filter((each) => each.call === call && each.kind.case === "body").map(({ kind }) => kind.value),
    );
  return { socket, closed, send, open, body };
}

// These take the gateway's patience to run out, so they wait while the other tests run.
const withoutToken = await rawSocket();
withoutToken.open(1, CONTROL, "wrong");
const { token: patientToken } = await startCall();
const [deaf, healthy] = [await rawSocket({ autoPong: false }), await rawSocket()];
for (const each of [deaf, healthy]) each.open(1, CONTROL, patientToken);

describe("a step in a browser", () => {
  test("holds both directions of a call on one socket, and ends it cleanly", async () => {
    const { run, handle, token } = await startCall();
    const large = { payload: randomBytes(3 * 2 ** 20), mimeType: "application/octet-stream" };
    const before = opened.length;
    const [{ messages }] = await Promise.all([
      converse({ token }, [{ payload: { text: "Zoë 👋" } }, { binary: large }]),
      echo(run),
    ]);
    expect(messages[0].payload).toEqual({ text: "Zoë 👋" });
    expect(large.payload.equals(messages[1].binary.payload)).toBe(true);
    expect(opened.slice(before)).toEqual([`${url.replace("http", "ws")}/socket weir.v1`]);
    await expect.poll(async () => (await handle.state()).phase).toBe("succeeded");
  });

  test("takes its run and step from the token", async () => {
    const { run, token } = await startCall();
    let context;
    await connect({ url, token }, (_input, _output, ctx) => {
      context = ctx;
    });
    expect(context).toMatchObject({ namespace: "default", run, step: "page", config: { language: "fr" } });
  });

  test("loses and doubles nothing when its connection is cut or falls silent, or its gateway restarts", async () => {
    const { run, token } = await startCall();
    const other = await startGateway(rig.server, [PAGE]);
    const proxy = await startProxy(async () => Number(new URL(other.url).port));
    onTestFinished(() => proxy.stop().then(other.stop));
    const faults = {
      25: proxy.cut,
      55: proxy.abandon,
      85: () => other.pause().then(other.start),
      115: proxy.cut,
    };
    const { messages, onReply } = paced(150);
    const before = opened.length;
    const options = { url: `http://127.0.0.1:${proxy.port}`, token, messageTimeoutMs: 1_000 };
    const [replies] = await Promise.all([
      converse(options, messages, (count) => faults[onReply(count)]?.()),
      echo(run),
    ]);
    expect(numbersOf(replies)).toEqual(range(1, 150));
    expect(opened.length - before).toBeGreaterThan(4);
    expect(JSON.stringify([other.logged(), rig.hub.logged, opened])).not.toContain(token.split(".")[2]);
  });

  test("holds its sender back while it does not read, and its own packets are still acknowledged", async () => {
    const { run, handle, token } = await startCall();
    const bot = await rig.listen(run, "bot");
    onTestFinished(bot.stop);
    const counts = async () => (await handle.state()).steps.find(({ id }) => id === "page");
    const read = [];
    let bytes = 0;
    const before = receivedBytes;
    await connect({ url, token, bufferSize: 1 }, async (input, output) => {
      for (const n of range(1, 40))
        await bot.send({ payload: { n }, binary: { payload: randomBytes(50_000) } });
      await expect.poll(counts).toMatchObject({ buffered: { messages: 40 } });
      await expect.poll(() => receivedBytes - before).toBeGreaterThan(200_000);
      await output.send({ payload: { n: 1 } });
      await output.flush();
      bytes = receivedBytes - before;
      for await (const message of input) {
        message.done();
        if (read.push(message.payload.n) === 40) return;
      }
    });
    expect(bytes).toBeLessThan(500_000);
    expect(read).toEqual(range(1, 40));
  });

  test("outlasts its token if it can get another, and else ends with it", async () => {
    const [renewing, fixed] = [await startCall(), await startCall()];
    const failed = fixed.handle
      .stepToken("page", { expiresIn: "2s" })
      .then((token) => connect({ url, token }, (_input, _output, { signal }) => once(signal, "abort")))
      .catch((error) => error);
    let asked = 0;
    const token = () => {
      if (++asked === 2) throw new Error("the backend is away");
      return renewing.handle.stepToken("page", { expiresIn: asked === 1 ? "2s" : "1h" });
    };
    async function* messages() {
      yield* numbered(1, 2);
      await expect.poll(() => asked).toBe(3);
      yield* numbered(3, 4);
    }
    const [replies] = await Promise.all([converse({ token }, messages()), echo(renewing.run)]);
    expect(numbersOf(replies)).toEqual(range(1, 4));
    expect(await failed).toMatchObject({
      code: "unauthenticated",
      message: expect.stringContaining("expired"),
    });
  });

  test("learns that its run ended during an outage, though its backend gives no more tokens", async () => {
    const { handle } = await startCall();
    const proxy = await startProxy(async () => Number(new URL(url).port));
    onTestFinished(proxy.stop);
    const token = () => handle.stepToken("page");
    await connect(
      { url: `http://127.0.0.1:${proxy.port}`, token, messageTimeoutMs: 1_000 },
      async (_input, _output, ctx) => {
        proxy.abandon();
        await Promise.all([handle.cancel(), once(ctx.signal, "abort")]);
      },
    );
    await expect(token()).rejects.toMatchObject({ code: "failed_precondition" });
  });

  test("is told what is wrong with its token, its URL or its origin", async () => {
    const { token } = await startCall();
    const attempt = (options) => connect({ url, token, ...options }, () => undefined);
    const forged = `${token.slice(0, token.lastIndexOf("."))}.AAAA`;
    await expect(attempt({ token: () => forged })).rejects.toMatchObject({ code: "unauthenticated" });
    for (const wrong of [gateway.token, "", undefined])
      await expect(attempt({ token: wrong })).rejects.toThrow("run.stepToken(step)");
    await expect(attempt({ url: "weir.example.com" })).rejects.toThrow("must be like https://");
    const nobody = await startProxy(async () => undefined);
    onTestFinished(nobody.stop);
    await expect(attempt({ url: `http://127.0.0.1:${nobody.port}` })).rejects.toThrow("Cannot reach Weir");
    origin = "https://other.example.com";
    onTestFinished(() => {
      origin = PAGE;
    });
    await expect(attempt({})).rejects.toMatchObject({
      code: "permission_denied",
      message: expect.stringContaining("--allow-origin"),
    });
  });
});

describe("a step's token", () => {
  const read = (token) => readToken(rig.server.secrets, token);

  test("covers one step for 15 minutes, and never outlives the token that asked for it", async () => {
    const { run, token } = await startCall();
    const { grant, expiresAt } = await read(token);
    expect(grant).toEqual({ scope: "step", namespace: "default", run, step: "page" });
    expect(Math.round((expiresAt - Date.now()) / 60_000)).toBe(15);
    const own = await signToken(rig.server.secrets, { scope: "namespace", namespace: "default" }, 120_000);
    const backend = new Weir({ url, token: own });
    onTestFinished(() => backend.close());
    const made = await read(await backend.storyRun(run).stepToken("page", { expiresIn: "1h" }));
    expect(made.expiresAt).toBeLessThanOrEqual((await read(own)).expiresAt);
  });

  test("is refused for an unknown run or step, and for a life out of range", async () => {
    const { handle } = await startCall();
    await expect(rig.weir.storyRun("nobody").stepToken("page")).rejects.toMatchObject({ code: "not_found" });
    await expect(handle.stepToken("pgae")).rejects.toMatchObject({
      code: "not_found",
      message: expect.stringContaining("pgae"),
    });
    for (const expiresIn of [0, "25h", "soon"])
      await expect(handle.stepToken("page", { expiresIn })).rejects.toMatchObject({
        code: "invalid_argument",
      });
  });
});

describe("the gateway's socket", () => {
  const post = async (headers) => {
    const [response] = await once(
      request(`${url}/weir.v1.StoryRunService/ListStoryRuns`, {
        method: "POST",
        agent: false,
        headers: { "content-type": "application/json", authorization: `Bearer ${gateway.token}`, ...headers },
      }).end("{}"),
      "response",
    );
    return response.resume().statusCode;
  };

  test("is all that an allowed origin may use, and still needs a known host", async () => {
    expect(await post({ origin: PAGE })).toBe(403);
    const rebound = await rawSocket({
      origin: "http://rebound.example",
      headers: { host: "rebound.example" },
    });
    expect(await rebound.closed).toMatch(/^4403 .*--allow-host/);
    expect(await (await rawSocket({ origin: "null" })).closed).toMatch(/^4403 .*--allow-origin/);
    expect(await (await rawSocket({}, [])).closed).toMatch(/^1002 .*weir\.v1/);
  });

  test("leaves a call that merely offers an upgrade to be answered over HTTP", async () => {
    expect(await post({ connection: "Upgrade", upgrade: "h2c" })).toBe(200);
  });

  test("holds a call to the rules and size limits of HTTP", async () => {
    const { token } = await startCall();
    const raw = await rawSocket({ origin: url });
    onTestFinished(() => raw.socket.terminate());
    raw.open(1, DATA, token, { "current-step-id": "bot" });
    raw.open(2, DATA, token);
    raw.send(2, "body", Buffer.from([0, 0x7f, 0, 0, 0]));
    await expect.poll(() => String(raw.body(1))).toMatch(/permission_denied.*does not cover step/);
    await expect.poll(() => String(raw.body(2))).toMatch(/resource_exhausted.*the limit is/);
  });

  test("frees the place of a call that is cancelled", async () => {
    const raw = await rawSocket();
    onTestFinished(() => raw.socket.terminate());
    for (const call of range(1, 20)) {
      raw.open(call, CONTROL, patientToken);
      await expect.poll(() => raw.body(call).length, { interval: 2 }).toBeGreaterThan(0);
      raw.send(call, "cancel", true);
    }
  });

  test.each([
    ["only Data, Control", ({ open }) => open(1, "/weir.v1.StoryRunService/ListStoryRuns", gateway.token)],
    ["binary weir.v1.SocketFrame", ({ socket }) => socket.send("hello")],
    ["binary weir.v1.SocketFrame", ({ socket }) => socket.send(Buffer.from([0xff]))],
    ["^1009", ({ socket }) => socket.send(Buffer.alloc(40_000))],
    ["at most 8 open calls", ({ open }) => range(1, 9).map((call) => open(call, CONTROL, patientToken))],
    ["higher number", ({ open }) => [2, 2].map((call) => open(call, CONTROL, patientToken))],
    ["HTTP does not allow", ({ open }) => open(1, CONTROL, "a\nb")],
    [
      "more than it was sent",
      ({ open, send }) => [open(1, CONTROL, patientToken), send(1, "consumed", 99_999)],
    ],
    [
      "1 to 32768 bytes",
      ({ open, send }) => [open(1, CONTROL, patientToken), send(1, "body", Buffer.alloc(0))],
    ],
    [
      "overrun its window",
      // Nothing reads the body of a call that has ended it, so the window stays as it is.
      ({ open, send }) => [
        open(1, DATA, patientToken),
        send(1, "end", true),
        range(1, 5).map(() => send(1, "body", Buffer.alloc(32_768))),
      ],
    ],
  ])("closes on a client that breaks a rule: %s", async (reason, misbehave) => {
    const raw = await rawSocket();
    misbehave(raw);
    expect(await raw.closed).toMatch(new RegExp(reason));
  });

  test("closes without a good token or an answer to its pings, and else only at a shutdown", async () => {
    expect(await withoutToken.closed).toMatch(/^1008 .*no call with a good token/);
    expect(String(withoutToken.body(1))).toContain("unauthenticated");
    expect(await deaf.closed).toMatch(/^1006/);
    expect(healthy.socket.readyState).toBe(WebSocket.OPEN);
    await gateway.pause();
    expect(await healthy.closed).toMatch(/^1001/);
    expect(String(healthy.body(1))).toContain("the gateway is shutting down");
  });
});
