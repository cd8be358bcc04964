import { Code, ConnectError } from "@connectrpc/connect";
import { connect, headers } from "@nats-io/transport-node";
import {
  answerCalls,
  buckets,
  LargeValues,
  parseNatsUrl,
  route,
  shardOf,
  streams,
  subjects,
} from "@weir/broker";
import { checkpointStore } from "@weir/checkpoint-store";
import { InjectionService } from "@weir/proto/weir/v1/session";
import { afterAll, beforeAll, expect, test } from "vitest";
import { outlastDedupeWindow, shrinkDedupeWindow } from "../launcher/dedupe-window.ts";
import { startService } from "../launcher/index.ts";
import { commitTurn, payloadsOf } from "./stream-store.fixture.ts";
import { startStreamSystem } from "./stream-system.fixture.ts";

let system;
let weir;
let broker;
beforeAll(async () => {
  system = await startStreamSystem();
  weir = system.weir;
  broker = system.observer.broker;
});
afterAll(() => system?.stop());

const emit = (stream, payload, more) => ({
  kind: {
    case: "emit",
    value: { stream, type: "t", payloadJson: Buffer.from(JSON.stringify(payload)), ...more },
  },
});
const cancel = (stream, id) => ({ kind: { case: "cancel", value: { stream, id } } });
const send = (step) => ({ kind: { case: "send", value: { step, packet: Buffer.from("p") } } });

test("delayed signals fire once each in the order they are due, with their id and metadata", async () => {
  await weir.emit("due", "t", 2, { delay: "2s" });
  await weir.emit("due", "t", 1, { delay: 100, id: "first", metadata: { "wer?": "Jörg\n" } });
  const run = weir.streamRun("due");
  await expect.poll(() => payloadsOf(run)).toEqual([1, 2]);
  expect((await run.signals()).items[0]).toMatchObject({ id: "first", metadata: { "wer?": "Jörg\n" } });
  await weir.emit("due", "t", 3, { delay: 1, id: "first" });
  await expect.poll(() => payloadsOf(run)).toEqual([1, 2, 3]);
});

test("a delayed signal is cancelled or replaced by its id, from a client or a turn, in its own run only", async () => {
  await weir.emit("undo", "t", "cancelled", { delay: 600, id: "a" });
  await weir.emit("undo", "t", "other run", { delay: 600, id: "a", runId: "other" });
  await weir.cancelSignal("undo", "a");
  await weir.emit("undo", "t", "replaced", { delay: 600, id: "b" });
  await weir.emit("undo", "t", "cancelled by a turn", { delay: 600, id: "c" });
  await commitTurn(broker, { stream: "undoer", runId: "default" }, 0, {
    actions: [
      cancel("undo", "c"),
      emit("undo", "withdrawn at once", { id: "d", delayMs: 1n }),
      cancel("undo", "d"),
      emit("undo", "kept", { id: "b", delayMs: 700n }),
    ],
  });
  await expect.poll(() => payloadsOf(weir.streamRun("undo"))).toEqual(["kept"]);
  expect(await payloadsOf(weir.streamRun("undo", "other"))).toEqual(["other run"]);
});

test("a signal publisher's schedule and roll-up headers are refused, and its own become metadata", async () => {
  const publisher = await connect(parseNatsUrl(system.server.publisherUrl));
  const publish = async (name, value) => {
    const head = headers();
    head.set(name, value);
    return (await publisher.request("weir.signal.plain.default.t", "1", { headers: head })).json();
  };
  try {
    expect(await publish("Tenant", "acme")).not.toHaveProperty("error");
    expect(await publish("Nats-Rollup", "all")).toHaveProperty("error");
    expect(await publish("Nats-Schedule", "@every 1s")).toHaveProperty("error");
    await expect(publisher.request(subjects.timer("plain", "default", "a"), "")).rejects.toThrow(
      /permission/i,
    );
  } finally {
    await publisher.close();
  }
  expect((await weir.streamRun("plain").signals()).items).toMatchObject([{ metadata: { Tenant: "acme" } }]);
});

test("a run whose send has to wait delays no other, and a refused send is a dead letter that can be redriven", async () => {
  const waiting = { stream: "sender", runId: "waits" };
  const shard = shardOf(waiting.stream, waiting.runId);
  const runId = Array.from({ length: 500 }, (_, n) => `r${n}`).find((id) => shardOf("sender", id) === shard);
  await commitTurn(broker, waiting, 0, { actions: [send("a"), send("gone"), send("b")] });
  await commitTurn(broker, { stream: "sender", runId }, 0, { actions: [emit("beside", 1)] });
  await expect.poll(() => payloadsOf(weir.streamRun("beside", runId))).toEqual([1]);

  const delivered = [];
  let refuses = true;
  const inject = route(InjectionService.method.injectPacket, async ({ step }) => {
    if (step === "gone" && refuses) throw new ConnectError("no such step", Code.NotFound);
    delivered.push(step);
    return {};
  });
  const hub = new AbortController();
  const answering = answerCalls(broker, [inject], { shard: shardOf("default", "waits"), signal: hub.signal });
  try {
    await expect.poll(() => delivered).toEqual(["a", "b"]);
    const { items } = await weir.deadLetters(waiting);
    expect(items).toMatchObject([{ cause: "send_refused", step: "gone", errorMessage: "no such step" }]);
    await expect(weir.redriveDeadLetter(items[0].id)).rejects.toMatchObject({ code: "failed_precondition" });
    refuses = false;
    await weir.redriveDeadLetter(items[0].id);
    expect(delivered).toEqual(["a", "b", "gone"]);
  } finally {
    hub.abort();
    await answering;
  }
});

test("a large value is removed when it is replaced or its commit is refused, but not when its commit is repeated", async () => {
  const run = { stream: "large", runId: "a.b" };
  const values = new LargeValues(broker);
  const [first, second, stale] = await Promise.all(
    ["a", "b", "c"].map((letter) => values.put(run, Buffer.from(JSON.stringify(letter.repeat(2_000_000))))),
  );
  await commitTurn(broker, run, 0, { largeCheckpoint: first });
  await commitTurn(broker, run, 1, { largeCheckpoint: second });
  for (const largeCheckpoint of [second, stale])
    await expect(commitTurn(broker, run, 1, { largeCheckpoint })).rejects.toMatchObject({
      code: Code.Aborted,
    });
  expect(await Promise.all([first, second, stale].map((value) => values.has(value)))).toEqual([
    false,
    true,
    false,
  ]);
  const { stepCheckpoints } = await weir.streamRun(run.stream, run.runId).describe();
  expect(stepCheckpoints.s === "b".repeat(2_000_000)).toBe(true);
});

test("timers outlast a broker restart, and an outbox that is replayed after the window neither doubles nor revives one", async () => {
  await commitTurn(broker, { stream: "setter", runId: "default" }, 0, {
    actions: [
      emit("again", "cancelled", { id: "x", delayMs: 1_000n }),
      emit("again", "once", { delayMs: 1n }),
    ],
  });
  const run = weir.streamRun("again");
  await expect.poll(() => payloadsOf(run)).toEqual(["once"]);
  await weir.cancelSignal("again", "x");
  await weir.emit("again", "t", "after the restart", { delay: 1_000 });
  await system.store.stop();
  await broker.jsm.streams.purge(`KV_${buckets.replayCursors}`, {
    filter: subjects.bucketKey(buckets.replayCursors, "outbox.*"),
  });
  await shrinkDedupeWindow(broker, 200);
  await broker.jsm.streams.update(streams.timers, { duplicate_window: 200_000_000 });
  // First, since a running broker may keep the ids that it has for the old window.
  await system.server.restart();
  await expect.poll(() => outlastDedupeWindow(broker).then(() => true)).toBe(true);
  system.store = await startService(system.server, checkpointStore());
  await weir.emit("again", "t", "last", { delay: 1_200 });
  await expect.poll(() => payloadsOf(run)).toEqual(["once", "after the restart", "last"]);
});
