import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { createClient } from "@connectrpc/connect";
import { createGrpcTransport } from "@connectrpc/connect-node";
import { nanos } from "@nats-io/transport-node";
import { getMessage, publishSignal, SignalLog, streams, subjects, Timers } from "@weir/broker";
import { checkpointStore } from "@weir/checkpoint-store";
import { EmitSchema, StreamService } from "@weir/proto/weir/v1/stream";
import { signalDispatcher } from "@weir/signal-dispatcher";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { streamStep, Weir } from "weir";
import { outlastDedupeWindow, shrinkDedupeWindow, startService } from "../launcher/index.ts";
import { startProxy } from "../launcher/proxy.ts";
import { counted, payloadsOf } from "./stream-store.fixture.ts";
import { startStreamSystem } from "./stream-system.fixture.ts";

const WINDOW_MS = 200;
let system;
let weir;
let broker;
beforeAll(async () => {
  system = await startStreamSystem();
  weir = system.weir;
  broker = system.observer.broker;
  await shrinkDedupeWindow(broker, WINDOW_MS);
  await broker.jsm.streams.update(streams.timers, { duplicate_window: nanos(WINDOW_MS) });
});
afterAll(() => system?.stop());

async function listen(stream, name = "s") {
  const heard = [];
  const run = (ctx) => void (ctx.signal && heard.push([ctx.signal.runSequence, ctx.signal.payload]));
  await weir.serve([streamStep({ name, stream, signals: ["t"], run })]);
  return heard;
}

const signalOf = (stream, payload, issuedAt = Date.now()) => ({
  id: `${stream}-${payload}`,
  issuedAt,
  stream,
  runId: "default",
  type: "t",
  payload: Buffer.from(JSON.stringify(payload)),
});
const timerOf = (stream, payload, delayMs) =>
  create(EmitSchema, {
    stream,
    runId: "default",
    type: "t",
    id: "x",
    delayMs,
    payloadJson: Buffer.from(JSON.stringify(payload)),
  });
const originOf = (token) => ({ token, issuedAt: Date.now(), sourceRunId: "" });

test("an emit that is held up past the duplicate window, and was repeated meanwhile, is handled once", async () => {
  const heard = await listen("held");
  const proxy = await startProxy(async () => Number(new URL(system.gateway.url).port));
  const sender = new Weir({ ...system.gateway, url: `http://127.0.0.1:${proxy.port}` });
  onTestFinished(() => sender.close().finally(proxy.stop));
  await sender.emit("held", "t", "before");
  proxy.hold();
  const held = sender.emit("held", "t", "once", { id: "order" });
  await weir.emit("held", "t", "once", { id: "order" });
  await outlastDedupeWindow(broker);
  proxy.release();
  await held;
  await weir.emit("held", "t", "after");
  await expect.poll(() => heard.at(-1)?.[1]).toBe("after");
  expect(heard).toEqual([
    [1, "before"],
    [2, "once"],
    [3, "after"],
  ]);
  expect(await counted(system.dispatcher, "weir_late_repeats_total")).toBe(1);
});

test("an id that is used again after the window makes a new signal, also if that write is late", async () => {
  const heard = await listen("reused");
  await publishSignal(broker, signalOf("reused", 1));
  await outlastDedupeWindow(broker);
  await outlastDedupeWindow(broker);
  const second = signalOf("reused", 1);
  await outlastDedupeWindow(broker);
  await publishSignal(broker, second);
  await expect
    .poll(() => heard)
    .toEqual([
      [1, 1],
      [2, 1],
    ]);
});

test("a long series of late writes costs few reads, keeps those that are no repeats, and hides the rest before the dispatcher has seen them", async () => {
  await system.dispatcher.stop();
  const signals = Array.from({ length: 600 }, (_, n) => signalOf("series", n));
  await Promise.all(signals.slice(0, 200).map((each) => publishSignal(broker, each)));
  await outlastDedupeWindow(broker);
  await Promise.all(signals.map((each) => publishSignal(broker, each)));
  const numbers = signals.map((_, n) => n);
  expect(await payloadsOf(weir.streamRun("series"))).toEqual(numbers);

  const publish = vi.spyOn(broker.nats, "publish");
  onTestFinished(() => publish.mockRestore());
  const limit = { messages: 1_000, bytes: 1e6 };
  const read = await new SignalLog(broker).after("series", "default", 0, limit, new AbortController().signal);
  expect(read.filter(({ repeat }) => repeat)).toHaveLength(200);
  expect(publish.mock.calls.length).toBeLessThan(10);

  system.dispatcher = await startService(system.server, signalDispatcher());
  const heard = await listen("series");
  await expect.poll(() => heard).toEqual(numbers.map((n) => [n + 1, n]));
});

test("a client whose clock is an hour off stamps its writes with the server's time", async () => {
  const now = Date.now;
  const sender = new Weir(system.gateway);
  onTestFinished(() => sender.close());
  // The gateway shares this process, and Node writes its date header from a clock that this does not reach.
  const clock = vi.spyOn(Date, "now").mockImplementation(() => now() - 3_600_000);
  onTestFinished(() => clock.mockRestore());
  await sender.emit("clock", "t", 1);
  const sent = sender.emit("clock", "t", 2);
  clock.mockRestore();
  const { headers, time } = await getMessage(broker, streams.signals, { seq: (await sent).sequence });
  expect(time - Number(headers.get("Weir-Issued-At"))).toBeLessThan(600_000);
});

test("a delayed emit that is repeated after its signal has fired makes no second signal", async () => {
  const heard = await listen("timer");
  const interceptors = [
    (next) => (request) => {
      request.header.set("authorization", `Bearer ${system.gateway.token}`);
      return next(request);
    },
  ];
  const api = createClient(StreamService, createGrpcTransport({ baseUrl: system.gateway.url, interceptors }));
  const request = { id: "try", issuedAt: timestampFromMs(Date.now()), signal: timerOf("timer", "once", 1n) };
  await api.emit(request);
  await expect.poll(() => heard).toHaveLength(1);
  await outlastDedupeWindow(broker);
  await api.emit(request);
  await weir.emit("timer", "t", "last", { delay: 300 });
  await expect
    .poll(() => heard)
    .toEqual([
      [1, "once"],
      [2, "last"],
    ]);
});

test("a late write of a timer undoes neither a cancel nor a replacement that has fired, and a late cancel no newer timer", async () => {
  const timers = new Timers(broker);
  const name = (stream) => ({ stream, runId: "default", id: "x" });
  const [cancelled, replaced, stale] = ["cancelled", "replaced", "stale"].map(originOf);
  await timers.set(timerOf("undo-a", "cancelled", 3_600_000n), cancelled);
  await timers.set(timerOf("undo-b", "replaced", 3_600_000n), replaced);
  await timers.cancel(name("undo-c"), stale);
  await outlastDedupeWindow(broker);
  await weir.cancelSignal("undo-a", "x");
  await weir.emit("undo-b", "t", "replacement", { id: "x", delay: 1 });
  await weir.emit("undo-c", "t", "newer", { id: "x", delay: "1h" });
  const pending = async (stream) => {
    const last = await getMessage(broker, streams.timers, {
      last_by_subj: subjects.timer(stream, "default", "x"),
    });
    return last && Buffer.from(timers.decode(last).signal?.payloadJson ?? "nothing").toString();
  };
  await expect.poll(() => pending("undo-b")).toBe("nothing");

  await timers.set(timerOf("undo-a", "cancelled", 3_600_000n), cancelled);
  await timers.set(timerOf("undo-b", "replaced", 3_600_000n), replaced);
  await timers.cancel(name("undo-c"), stale);
  expect(await Promise.all(["undo-a", "undo-b", "undo-c"].map(pending))).toEqual([
    "nothing",
    "nothing",
    '"newer"',
  ]);
});

test("a late cancel does not undo the timer that its own commit set after it", async () => {
  const timers = new Timers(broker);
  const entry = { issuedAt: Date.now(), sourceRunId: "" };
  const cancel = () =>
    timers.cancel({ stream: "rearm", runId: "default", id: "x" }, { ...entry, token: "uid-9" });
  await cancel();
  await timers.set(timerOf("rearm", "again", 3_600_000n), { ...entry, token: "uid-10" });
  await outlastDedupeWindow(broker);
  await cancel();
  const last = await getMessage(broker, streams.timers, {
    last_by_subj: subjects.timer("rearm", "default", "x"),
  });
  expect(timers.decode(last).token).toBe("uid-10");
});

test("a repeat that the dispatcher has not read is removed before retention removes its first copy", async () => {
  const heard = await listen("kept");
  const first = signalOf("kept", "once");
  await publishSignal(broker, first);
  await weir.emit("kept", "t", "second");
  await expect.poll(() => heard).toHaveLength(2);
  await weir.emit("kept", "t", "third");
  await expect.poll(() => heard).toHaveLength(3);
  await Promise.all([system.dispatcher.stop(), system.store.stop()]);
  await outlastDedupeWindow(broker);
  await publishSignal(broker, first);
  system.store = await startService(system.server, checkpointStore({ retentionMs: 400 }));
  await expect.poll(async () => (await payloadsOf(weir.streamRun("kept")))[0]).not.toBe("once");

  system.dispatcher = await startService(system.server, signalDispatcher());
  await weir.emit("kept", "t", "last");
  await expect.poll(() => heard.at(-1)[1]).toBe("last");
  expect(heard.filter(([, payload]) => payload === "once")).toHaveLength(1);
});
