import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { Code } from "@connectrpc/connect";
import {
  ANY,
  buckets,
  call,
  keyOf,
  publishSignal,
  Records,
  replay,
  shardOf,
  streams,
  subjects,
} from "@weir/broker";
import { checkpointStore } from "@weir/checkpoint-store";
import { CheckpointService, StreamRunRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import { FloorRecordSchema, ParkedRunSchema } from "@weir/proto/weir/v1/dispatch";
import { signalDispatcher } from "@weir/signal-dispatcher";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { streamStep } from "weir";
import { startService } from "#launcher";
import { untilCount } from "../launcher/progress.ts";
import { startStreamSystem } from "./stream-system.fixture.ts";

const forever = new AbortController().signal;
let system;
let weir;
let broker;

beforeAll(async () => {
  system = await startStreamSystem();
  weir = system.weir;
  broker = system.observer.broker;
});
afterAll(() => system?.stop());

async function restart(name, service) {
  await system[name].stop();
  system[name] = await startService(system.server, service);
}

async function bodiesOf(stream, runId) {
  const bodies = [];
  const range = { stream: streams.signals, filter: subjects.signalLog(stream, runId, ANY) };
  for await (const { data } of replay(broker, range, forever)) bodies.push(JSON.parse(Buffer.from(data)));
  return bodies;
}

/** Appends each number to its checkpoint and passes it on, until it is sent null. */
const relay = (stream, each) =>
  streamStep({
    name: "relay",
    stream,
    signals: ["n"],
    async run(ctx) {
      if (!ctx.signal) return;
      const numbers = (await ctx.getCheckpoint()) ?? [];
      if (ctx.signal.payload === null) return Promise.all([ctx.setResult(numbers), ctx.terminate()]);
      await each?.(ctx);
      await ctx.saveCheckpoint([...numbers, ctx.signal.payload]);
      await ctx.emit(`${stream}-out`, "n", ctx.signal.payload);
    },
  });

test("a commit from a revision that has passed is refused, and its emit is never sent", async () => {
  const commit = (n) =>
    call(
      broker,
      CheckpointService.method.commit,
      {
        stream: "stale",
        runId: "r",
        step: "a",
        steps: ["a"],
        effects: {
          actions: [
            {
              kind: { case: "emit", value: { stream: "stale-out", type: "n", payloadJson: Buffer.from(n) } },
            },
          ],
        },
      },
      { shard: shardOf("stale", "r"), signal: forever },
    );
  await commit("1");
  await expect(commit("2")).rejects.toMatchObject({ code: Code.Aborted });
  await expect.poll(() => bodiesOf("stale-out", "r")).toEqual([1]);
});

test("an outbox that a dead store left half published is finished, with no other traffic", async () => {
  await system.store.stop();
  const address = { stream: "left-out", runId: "r", type: "n" };
  await publishSignal(broker, { ...address, id: "left-1", payload: Buffer.from("1") });
  const outbox = [1n, 2n].map((number) => ({
    number,
    committedAt: timestampFromMs(Date.now() - 3_600_000),
    kind: { case: "emit", value: { ...address, payloadJson: Buffer.from(String(number)) } },
  }));
  await new Records(broker, buckets.streamRuns, StreamRunRecordSchema).put(
    keyOf(shardOf("left", "r"), "left", "r"),
    create(StreamRunRecordSchema, { uid: "left", outbox, outboxCount: 2n }),
  );
  system.store = await startService(system.server, checkpointStore());
  await expect.poll(() => bodiesOf("left-out", "r")).toEqual([1, 2]);
});

test("a run parked below the replay cursor is picked up by the next dispatcher, and then unparked", async () => {
  const shard = shardOf("parked", "r");
  await weir.emit("parked", "n", 1, { runId: "r" });
  const { sequence } = await weir.emit("parked", "n", null, { runId: "r" });
  const floors = new Records(broker, buckets.replayCursors, FloorRecordSchema);
  await expect
    .poll(async () => Number((await floors.get(keyOf("signals", shard)))?.value.sequence))
    .toBeGreaterThanOrEqual(sequence);
  await system.dispatcher.stop();
  await weir.serve([relay("parked")]);
  system.dispatcher = await startService(system.server, signalDispatcher());
  expect((await weir.streamRun("parked", "r").result()).stepResults).toEqual({ relay: [1] });
  const parked = new Records(broker, buckets.parkedRuns, ParkedRunSchema);
  await expect.poll(() => parked.get(keyOf(shard, "parked", "r"))).toBeUndefined();
});

test("a worker that lost its turn commits nothing when it finishes late", async () => {
  const releases = [];
  const worker = await weir.serve([
    relay("lost", async (ctx) => {
      const attempt = releases.length;
      await new Promise((resolve) => releases.push(resolve));
      await ctx.emit("lost-out", "n", `attempt ${attempt}`);
    }),
  ]);
  await weir.emit("lost", "n", 1, { runId: "r" });
  await expect.poll(() => releases.length).toBe(1);
  await restart("dispatcher", signalDispatcher());
  await expect.poll(() => releases.length).toBe(2);
  releases[1]();
  await expect.poll(() => bodiesOf("lost-out", "r")).toHaveLength(2);
  releases[0]();
  await weir.emit("lost", "n", null, { runId: "r" });
  expect((await weir.streamRun("lost", "r").result()).stepResults).toEqual({ relay: [1] });
  expect(await bodiesOf("lost-out", "r")).toEqual(["attempt 1", 1]);
  await worker.close();
});

test("every turn and emit happens once and in order, through restarts and a second replica", async () => {
  const runIds = Array.from({ length: 12 }, (_, index) => `r${index}`);
  const disturbances = [
    () => restart("dispatcher", signalDispatcher()),
    () => restart("store", checkpointStore()),
    () => system.gateway.pause().then(system.gateway.start),
    () => system.server.restart(),
    async () => {
      for (const service of [signalDispatcher(), checkpointStore()])
        onTestFinished((await startService(system.server, service)).stop);
    },
    () => Promise.all([restart("dispatcher", signalDispatcher()), restart("store", checkpointStore())]),
  ];
  let highest = -1;
  const note = (ctx) => {
    highest = Math.max(highest, ctx.signal.payload);
  };
  await Promise.all([weir.serve([relay("load", note)]), weir.serve([relay("load", note)])]);
  const runs = await Promise.all(runIds.map((runId) => weir.startStream("load", { runId })));
  const results = Promise.all(runs.map((run) => run.result()));

  const numbers = [];
  for (const disturb of disturbances) {
    const round = Array.from({ length: 8 }, (_, index) => numbers.length + index);
    numbers.push(...round);
    const sending = runIds.map(async (runId) => {
      for (const n of round) await weir.emit("load", "n", n, { runId });
    });
    await untilCount(() => highest, round[0], { intervalMs: 2 });
    await Promise.all([disturb(), ...sending]);
  }
  await Promise.all(runIds.map((runId) => weir.emit("load", "n", null, { runId })));

  expect((await results).map(({ stepResults }) => stepResults.relay)).toEqual(runIds.map(() => numbers));
  for (const runId of runIds) expect(await bodiesOf("load-out", runId)).toEqual(numbers);
});
