import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { ANY, replay, streams, subjects } from "@weir/broker";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { streamStep, Weir } from "weir";
import { ROOT, startProcess } from "#launcher";
import { startStreamSystem } from "./stream-system.fixture.ts";

const forever = new AbortController().signal;
/** Longer than a worker (6 s) or a gateway (4 s) may be silent. */
const SLOW_TURN_MS = 7_000;
let system;
let weir;
let broker;

beforeAll(async () => {
  system = await startStreamSystem();
  weir = system.weir;
  broker = system.observer.broker;
});
afterAll(() => system?.stop());

/** Appends each number to its checkpoint and passes it on, until `end`. */
const relay = (stream, each, options) =>
  streamStep({
    name: "relay",
    stream,
    signals: ["n", "end"],
    ...options,
    async run(ctx) {
      if (!ctx.signal) return;
      const numbers = (await ctx.getCheckpoint()) ?? [];
      if (ctx.signal.type === "end") return Promise.all([ctx.setResult(numbers), ctx.terminate()]);
      await each?.(ctx);
      await ctx.saveCheckpoint([...numbers, ctx.signal.payload]);
      await ctx.emit(`${stream}-out`, "n", ctx.signal.payload);
    },
  });

async function send(stream, runId, numbers) {
  for (const n of numbers) await weir.emit(stream, "n", n, { runId });
}

async function expectRelayed(stream, runId, numbers) {
  await weir.emit(stream, "end", {}, { runId });
  expect((await weir.streamRun(stream, runId).result()).stepResults).toEqual({ relay: numbers });
  const emitted = [];
  const range = { stream: streams.signals, filter: subjects.signalLog(`${stream}-out`, runId, ANY) };
  for await (const { data } of replay(broker, range, forever)) emitted.push(JSON.parse(Buffer.from(data)));
  expect(emitted).toEqual(numbers);
}

describe.concurrent("turns", () => {
  test("a paused worker that wakes after its turn was given away commits nothing", async ({
    expect,
    onTestFinished,
  }) => {
    const fixture = fileURLToPath(new URL("stream-paused-worker.fixture.ts", import.meta.url));
    const env = { WEIR_URL: system.gateway.url, WEIR_TOKEN: system.gateway.token };
    const paused = startProcess([process.execPath, "--import", "tsx", fixture], { cwd: ROOT, env });
    onTestFinished(() => paused.kill());
    await send("paused", "r", [1]);
    await paused.printed(/stopping/);
    await weir.serve([relay("paused")]);
    const log = { last_by_subj: subjects.signalLog("paused-out", "r", ANY) };
    await expect.poll(() => broker.jsm.streams.getMessage(streams.signals, log)).toBeTruthy();

    paused.signal("SIGCONT");
    await paused.printed(/finished/);
    // A clean exit, so whatever it had to report has been sent.
    expect(await paused.kill("SIGTERM")).toMatchObject({ code: 0 });
    await send("paused", "r", [2]);
    await expectRelayed("paused", "r", [1, 2]);
  });

  test("a slow turn and the backlog behind it run once each, despite a spare worker and a short retry delay", async () => {
    const calls = [];
    const slow = async ({ runId, signal }) => {
      calls.push(`${runId}${signal.payload}`);
      if (signal.payload === 1) await setTimeout(SLOW_TURN_MS);
    };
    const step = relay("slow", slow, { retry: { delay: 1, maxDelay: 1 } });
    await Promise.all(["a", "b"].map((runId) => send("slow", runId, [1, 2, 3])));
    await Promise.all([weir.serve([step]), weir.serve([step])]);
    await Promise.all(["a", "b"].map((runId) => expectRelayed("slow", runId, [1, 2, 3])));
    expect(calls.sort()).toEqual(["a1", "a2", "a3", "b1", "b2", "b3"]);
  });

  test("signals sent before the start, and in the moment before a suspension, are delivered", async ({
    expect,
  }) => {
    let sent = false;
    const suspendLate = async (ctx) => {
      if (ctx.signal.payload !== 1) return;
      await send("early", "r", [2]);
      sent = true;
      await ctx.suspend("waits", { resumeSignals: ["n"] });
    };
    await send("early", "r", [1]);
    await weir.serve([relay("early", suspendLate)]);
    await weir.startStream("early", { runId: "r" });
    await expect.poll(() => sent).toBe(true);
    await expectRelayed("early", "r", [1, 2]);
  });

  test("a poison signal is given up after its tries, and meanwhile other runs go on", async ({ expect }) => {
    let tries = 0;
    let release;
    const released = new Promise((resolve) => {
      release = resolve;
    });
    const fail = async ({ signal }) => {
      if (signal.payload !== "poison") return;
      if (++tries === 2) await released;
      throw new Error("poisoned");
    };
    await weir.serve([relay("poison", fail, { retry: { attempts: 3, delay: 1 } })]);
    await send("poison", "sick", ["poison", 1]);
    await expect.poll(() => tries).toBe(2);
    await send("poison", "well", [1]);
    await expectRelayed("poison", "well", [1]);
    release();
    await expectRelayed("poison", "sick", [1]);
    expect(tries).toBe(3);
  });
});

test("two delayed signals for one run both fire, once each, across a broker restart", async () => {
  await weir.serve([relay("delayed")]);
  await Promise.all([1, 2].map((n) => weir.emit("delayed", "n", n, { runId: "r", delay: 1_000 * n })));
  await system.server.restart();
  const run = weir.streamRun("delayed", "r");
  await expect.poll(async () => (await run.describe()).stepCheckpoints).toEqual({ relay: [1, 2] });
  await expect.poll(() => broker.jsm.streams.info(streams.signals)).toBeDefined();
  await expectRelayed("delayed", "r", [1, 2]);
});

test("a turn that is under way at close can still use its client, and commits", async () => {
  const own = new Weir(system.gateway);
  let closed;
  const step = streamStep({
    name: "closer",
    stream: "closing",
    signals: ["x"],
    retry: { attempts: 1 },
    async run(ctx) {
      if (!ctx.signal) return;
      const begunBefore = own.streams();
      closed = own.close();
      await Promise.all([begunBefore, own.emit("closing-out", "x")]);
      await ctx.terminate();
    },
  });
  await own.serve([step]);
  await weir.emit("closing", "x");
  await expect.poll(async () => (await weir.streamRun("closing").state()).status).toBe("completed");
  await closed;
  await expect(own.streams()).rejects.toMatchObject({ code: "canceled" });
});

test("a dead letter keeps the reason and the stack, and a logger that throws stops nothing", async ({
  onTestFinished,
}) => {
  const lines = [];
  const fail = (line) => {
    lines.push(line);
    throw new Error("the log is full");
  };
  const own = new Weir({ ...system.gateway, logger: { warn: fail, error: fail } });
  onTestFinished(() => own.close());
  const run = (ctx) =>
    ctx.signal && Promise.reject(new Error("no answer", { cause: { status: 429, message: "slow down" } }));
  await own.serve([
    streamStep({ name: "s", stream: "reasons", signals: ["x"], retry: { attempts: 2 }, run }),
  ]);
  await weir.emit("reasons", "x");
  await expect
    .poll(async () => (await weir.deadLetters({ stream: "reasons" })).items)
    .toMatchObject([
      {
        errorMessage: "no answer: slow down (status 429)",
        errorStack: expect.stringContaining("stream-guarantees.test.ts"),
      },
    ]);
  expect(lines).toEqual(
    Array(2).fill(expect.stringContaining('Step "s" of stream "reasons", run "default", failed')),
  );
});
