import { once } from "node:events";
import { shardOf } from "@weir/broker";
import { WorkerService } from "@weir/proto/weir/v1/worker";
import { Connection } from "@weir/sdk/connection";
import { signalDispatcher } from "@weir/signal-dispatcher";
import { Channel } from "@weir/tasks";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { streamStep } from "weir";
import { startService } from "#launcher";
import { untilCount } from "../launcher/progress.ts";
import { startStreamSystem } from "./stream-system.fixture.ts";

let system;
let second;
let weir;

beforeAll(async () => {
  system = await startStreamSystem();
  second = await startService(system.server, signalDispatcher());
  weir = system.weir;
  // Once the second replica has committed a turn, it has its shards.
  await weir.serve([step("warm", (ctx) => ctx.terminate())]);
  const turns = second.metrics.getSingleMetric("weir_turns_total");
  for (let round = 0; (await turns.get()).values[0].value === 0; round++)
    await (await weir.startStream("warm", { runId: `r${round}` })).result();
});
afterAll(async () => {
  await second?.stop();
  await system?.stop();
});

const step = (stream, run, more) => streamStep({ name: "a", stream, signals: ["n"], run, ...more });
const finish = (ctx, result) => Promise.all([ctx.setResult(result), ctx.terminate()]);
const resultOf = async (stream, runId) => (await weir.streamRun(stream, runId).result()).stepResults.a;
const start = (stream, runIds) => Promise.all(runIds.map((runId) => weir.startStream(stream, { runId })));
const names = (count) => Array.from({ length: count }, (_, index) => `r${index}`);

function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

/** A worker on the bare protocol, whose call breaks whenever it is assigned the run "poison". */
async function fragileWorker(stream, stop) {
  const connection = new Connection(system.gateway);
  while (!stop.aborted) {
    const crash = new AbortController();
    const signal = AbortSignal.any([stop, crash.signal]);
    const requests = new Channel();
    const say = (kind, value) => requests.push({ kind: { case: kind, value } });
    say("hello", { steps: [{ stream, name: "a", signalTypes: ["n"] }] });
    const beating = setInterval(say, 50, "heartbeat", {});
    try {
      for await (const { kind } of connection.client(WorkerService).work(requests.read(signal), { signal })) {
        if (kind.case === "ping") say("heartbeat", {});
        if (kind.case !== "assignment") continue;
        const { id, runId } = kind.value;
        if (runId === "poison") crash.abort();
        else say("report", { assignmentId: id, turns: 1, effects: { state: { status: 3 } } });
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      clearInterval(beating);
    }
  }
  await connection.close();
}

describe.concurrent("workers", () => {
  // By itself, because the tests beside it can keep the dispatchers so busy that offers are repeated.
  test.sequential("a worker runs no more turns at once than its concurrency, whichever dispatcher offers them", async ({
    expect,
  }) => {
    const { open, opened } = gate();
    let running = 0;
    let most = 0;
    const run = async (ctx) => {
      most = Math.max(most, ++running);
      await opened;
      running--;
      await ctx.terminate();
    };
    const spies = [system.dispatcher, second].map(({ broker }) => vi.spyOn(broker.nats, "publish"));
    await weir.serve([step("limited", run)], { concurrency: 3 });
    const runs = await start("limited", names(40));
    await expect.poll(() => running).toBe(3);
    open();
    await Promise.all(runs.map((each) => each.result()));
    expect(most).toBe(3);
    const offers = spies.flatMap((spy) => spy.mock.calls).filter(([to]) => to === "weir.offer.limited.a");
    for (const spy of spies) spy.mockRestore();
    expect(offers.length).toBeGreaterThanOrEqual(40);
    expect(offers.length).toBeLessThan(40 * 4);
  });

  test("a slow turn on a full worker leaves the other runs to a free one", async ({ expect }) => {
    const { open, opened } = gate();
    const run = (ctx) => (ctx.runId === "slow" ? opened : ctx.terminate());
    for (const _ of [1, 2]) await weir.serve([step("spread", run)], { concurrency: 1 });
    const [slow] = await start("spread", ["slow"]);
    await expect.poll(async () => (await slow.state()).stepStates.a).toBe("running");
    await Promise.all((await start("spread", names(10))).map((each) => each.result()));
    open();
  });

  test("runs that wait for a retry take neither their shard's permits nor the worker's slots", async ({
    expect,
  }) => {
    const runIds = names(20_000).filter((runId) => shardOf("crowd", runId) === 0);
    const failed = new Set();
    const run = (ctx) => {
      if (ctx.runId === runIds[520]) return finish(ctx, "through");
      failed.add(ctx.runId);
      throw new Error("down");
    };
    await weir.serve([step("crowd", run, { retry: { delay: "1h" } })], { concurrency: 8 });
    await start("crowd", runIds.slice(0, 520));
    expect(await untilCount(() => failed.size, 520)).toBe(520);
    await start("crowd", [runIds[520]]);
    expect(await resultOf("crowd", runIds[520])).toBe("through");
  });

  test("a turn that outlasts its timeout is aborted, tried as its policy says, and dead-lettered", async ({
    expect,
  }) => {
    let aborted = 0;
    const run = async (ctx) => {
      if (ctx.signal) return finish(ctx, (await ctx.getCheckpoint()) ?? "nothing");
      await once(ctx.abortSignal, "abort");
      aborted++;
      await ctx.saveCheckpoint("late");
    };
    await weir.serve([step("timed", run, { timeout: "200ms", retry: { attempts: 2, delay: 1 } })]);
    await weir.emit("timed", "n");
    expect(await resultOf("timed")).toBe("nothing");
    expect(aborted).toBe(2);
  });

  test("closing a worker waits for its turn, which commits", async ({ expect }) => {
    const { open, opened } = gate();
    let tries = 0;
    const worker = await weir.serve([
      step("drained", (ctx) => ++tries && opened.then(() => finish(ctx, "x".repeat(200_000)))),
    ]);
    await weir.startStream("drained");
    await expect.poll(() => tries).toBe(1);
    const closed = worker.close();
    open();
    await closed;
    expect(await resultOf("drained")).toHaveLength(200_000);
  });

  test("a turn that always brings its worker down is dead-lettered, and no other is", async ({
    expect,
    onTestFinished,
  }) => {
    const stop = new AbortController();
    const working = fragileWorker("fragile", stop.signal);
    onTestFinished(() => {
      stop.abort();
      return working;
    });
    const [, ...others] = await start("fragile", ["poison", ...names(10)]);
    await Promise.all(others.map((each) => each.result()));
    await expect
      .poll(async () => (await weir.deadLetters({ stream: "fragile" })).items)
      .toMatchObject([{ runId: "poison", errorMessage: expect.stringMatching(/a worker was lost/) }]);
  });

  test("with old and new workers connected, a new type goes to the new one and uses up no try", async ({
    expect,
  }) => {
    const count = async (ctx) => {
      const seen = ((await ctx.getCheckpoint()) ?? 0) + (ctx.signal ? 1 : 0);
      await (seen === 10 ? finish(ctx, seen) : ctx.saveCheckpoint(seen));
    };
    const retry = { attempts: 1 };
    await weir.serve([step("mixed", count, { signals: ["n", "new"], retry })]);
    await weir.serve([step("mixed", count, { retry })]);
    for (let pair = 0; pair < 5; pair++) for (const type of ["n", "new"]) await weir.emit("mixed", type);
    expect(await resultOf("mixed")).toBe(10);
  });

  test("a step that is added joins a run whose other step is in mid-turn", async ({ expect }) => {
    const { open, opened } = gate();
    let began = false;
    const slow = (ctx) => {
      began = true;
      return opened.then(() => ctx.terminate());
    };
    await weir.serve([step("grown", slow, { name: "old" })]);
    const run = await weir.startStream("grown");
    await expect.poll(() => began).toBe(true);
    await weir.serve([step("grown", (ctx) => ctx.signal && finish(ctx, "joined"))]);
    await weir.emit("grown", "n");
    await expect.poll(async () => (await run.state()).stepResults).toEqual({ a: "joined" });
    open();
  });
});

test("a checkpoint and a result of 16 MiB each commit together, beside a largest signal", async () => {
  const largest = "c".repeat(16 * 1024 * 1024 - 2);
  const run = async (ctx) => {
    if (!ctx.signal) return Promise.all([ctx.saveCheckpoint(largest), ctx.setResult(largest)]);
    await finish(ctx, [(await ctx.getCheckpoint()).length, ctx.signal.payload.length]);
  };
  await weir.serve([step("largest", run)]);
  const handle = await weir.startStream("largest");
  await expect.poll(async () => (await handle.state()).stepResults.a?.length).toBe(largest.length);
  await weir.emit("largest", "n", "p".repeat(1_030_000));
  expect(await resultOf("largest")).toEqual([largest.length, 1_030_000]);
});
