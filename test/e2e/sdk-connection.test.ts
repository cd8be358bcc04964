// The SDK in this process, whose looks at its connection the test drives, against one fault at a time.
import { setImmediate as nextRound, setTimeout as sleep } from "node:timers/promises";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { StreamService } from "@weir/proto/weir/v1/stream";
import { untilAborted } from "@weir/tasks";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { Weir } from "weir";
import { goAwayFrame, startBadLink } from "../launcher/bad-link.ts";
import { startMockGateway } from "../launcher/mock-gateway.ts";

const LISTENING = { value: { type: "listening" } };

beforeEach(() => vi.useFakeTimers({ toFake: ["setInterval", "clearInterval", "Date"] }));
afterEach(() => vi.useRealTimers());

async function setUp(scheme = "http") {
  const port = await startMockGateway((router) => {
    router.service(StreamService, { emit: ({ id }) => ({ id, sequence: 1n }) });
    router.service(StoryRunService, {
      async *tailPackets(_, { signal }) {
        yield {};
        await untilAborted(signal);
      },
    });
  });
  const link = await startBadLink(port);
  onTestFinished(link.stop);
  const weir = new Weir({ url: `${scheme}://127.0.0.1:${link.port}`, token: "t" });
  onTestFinished(() => weir.close());
  return { link, weir, tail: () => weir.storyRun("r").tail()[Symbol.asyncIterator]() };
}

/** Moves the SDK's clock quickly while the link has a silent connection, until `promise` settles. */
async function hurried(link, promise) {
  const [silent] = link.pairs;
  let settled = false;
  const outcome = promise.finally(() => {
    settled = true;
  });
  outcome.catch(() => undefined);
  while (!settled && link.pairs.includes(silent)) {
    vi.advanceTimersByTime(250);
    await sleep(2);
  }
  return outcome;
}

const untilLinked = async (link) => {
  while (link.pairs.length === 0) await nextRound();
};

test.each(["http", "https"])("a call to a server that never greets over %s fails clearly", async (scheme) => {
  const { link, weir } = await setUp(scheme);
  link.onConnection = (pair) => pair.deafen("client", "server");
  const emitted = weir.emit("s", "n");
  await untilLinked(link);
  await expect(hurried(link, emitted)).rejects.toMatchObject({
    code: "unavailable",
    message: expect.stringMatching(/^Cannot reach Weir at .* \(no answer for 7000 ms\)/),
  });
});

test.each([
  ["closes", "http", ({ client }) => client.end()],
  ["resets", "http", ({ client }) => client.resetAndDestroy()],
  ["answers in HTTP/1.1", "http", ({ client }) => client.end("HTTP/1.1 400 Bad Request\r\n\r\n")],
  ["does not speak TLS", "https", ({ client }) => client.write("no TLS is spoken here")],
])("a call to a server that %s is unavailable", async (_, scheme, misbehave) => {
  const { link, weir } = await setUp(scheme);
  link.onConnection = (pair) => {
    pair.deafen("client");
    misbehave(pair);
  };
  await expect(weir.emit("s", "n")).rejects.toMatchObject({ code: "unavailable" });
});

test("closing a client while it connects cancels its calls", async () => {
  const { link, weir, tail } = await setUp();
  link.onConnection = (pair) => pair.deafen("client", "server");
  const calls = Promise.allSettled([weir.emit("s", "n"), tail().next()]);
  await untilLinked(link);
  await weir.close();
  expect(await calls).toMatchObject([{ reason: { code: "canceled" } }, { reason: { code: "canceled" } }]);
});

test("a connection that died while it was idle is replaced before a call is made on it", async () => {
  const { link, weir, tail } = await setUp();
  await weir.emit("s", "n");
  await sleep(10);
  link.pairs[0].deafen("client", "server");
  vi.setSystemTime(Date.now() + 60_000);
  // A tail's first call is not repeated.
  expect(await hurried(link, tail().next())).toMatchObject(LISTENING);
});

test.each([
  ["is closed", ({ client }) => client.end()],
  ["is reset", ({ client }) => client.resetAndDestroy()],
  ["falls silent", () => undefined],
  ["falls silent after a GOAWAY", ({ client }) => client.write(goAwayFrame(0))],
  ["gets a GOAWAY with an error", ({ client }) => client.write(goAwayFrame(11))],
  ["gets garbage", ({ client }) => client.write(Buffer.alloc(64, 0xff))],
])("an open stream goes on when its connection %s", async (_, misbehave) => {
  const { link, tail } = await setUp();
  const events = tail();
  expect(await events.next()).toMatchObject(LISTENING);
  link.pairs[0].deafen("client", "server");
  const next = hurried(link, events.next());
  misbehave(link.pairs[0]);
  expect(await next).toMatchObject(LISTENING);
});

test("a quiet stream stays on a healthy connection after a GOAWAY", async () => {
  const { link, tail } = await setUp();
  await tail().next();
  const [pair] = link.pairs;
  const until = async (condition) => {
    while (!condition()) await nextRound();
  };
  const sent = pair.client.bytesRead;
  pair.client.write(goAwayFrame(0));
  await until(() => pair.client.bytesRead > sent);
  for (let seconds = 0; seconds < 20; seconds += 2) {
    const answered = pair.server.bytesRead;
    vi.advanceTimersByTime(2_000);
    const isOver = () => pair.server.bytesRead > answered || !link.pairs.includes(pair);
    // If the SDK had yet to read the last answer, it sent no ping, and sends one at a later look.
    for (let waits = 1; !isOver(); waits++) {
      await sleep(5);
      if (waits % 40 === 0) vi.advanceTimersByTime(250);
    }
    await sleep(5);
    await nextRound();
  }
  expect(link.pairs).toEqual([pair]);
});
