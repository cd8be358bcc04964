import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { streamStep } from "weir";
import { ROOT, startProcess, WEIR } from "#launcher";
import { startStreamSystem } from "./stream-system.fixture.ts";

/** Sets the window's title, clears the screen by an 8-bit control, and reverses the text after it. */
const ESCAPES = "\u001b]0;x\u0007\u009b2J\u202e";
const STEERS = /(?!\n)[\p{Cc}\p{Bidi_Control}]/u;
let system;
let weir;

beforeAll(async () => {
  system = await startStreamSystem();
  weir = system.weir;
});
afterAll(() => system?.stop());

function cli(...args) {
  const env = { WEIR_URL: system.gateway.url, WEIR_TOKEN: system.gateway.token };
  return startProcess([...WEIR, ...args], { cwd: ROOT, env }).ended;
}

async function json(...args) {
  const ended = await cli(...args, "--json");
  expect(ended).toMatchObject({ code: 0 });
  return JSON.parse(ended.stdout);
}

/** Keeps each payload, and suspends after it. */
const keeper = (stream, each) =>
  streamStep({
    name: "keep",
    stream,
    signals: ["item"],
    retry: { attempts: 1 },
    async run(ctx) {
      if (!ctx.signal) return;
      each?.(ctx.signal.payload);
      await ctx.saveCheckpoint([...((await ctx.getCheckpoint()) ?? []), ctx.signal.payload]);
      await ctx.suspend(`after ${ctx.signal.payload}`, { resumeSignals: ["item"] });
    },
  });
const kept = async (stream, runId) => (await weir.streamRun(stream, runId).describe()).stepCheckpoints.keep;

describe.concurrent("the command line", () => {
  test("runs whose ids hold dots, spaces, wildcards and any letters are listed by page, shown and cancelled", async () => {
    const stream = "заказы. *";
    const runIds = ["a.b c", "*", "注文>"];
    await weir.serve([keeper(stream), keeper("заказы")]);
    await weir.emit("заказы", "item", 0, { runId: "*" });
    await Promise.all(runIds.map((runId, n) => json("signal", stream, runId, "item", String(n))));
    await Promise.all(runIds.map((runId) => weir.streamRun(stream, runId).result()));

    const first = await json("streams", "list", stream, "--limit", "2");
    const second = await json("streams", "list", stream, "--page-token", first.nextPageToken);
    expect(first.items).toHaveLength(2);
    expect([...first.items, ...second.items].map(({ runId }) => runId).sort()).toEqual([...runIds].sort());
    expect((await cli("streams", "show", stream, "*")).stdout).toMatch(
      /^keep +suspended +after 1 +item +\[1\] +-$/m,
    );
    expect((await json("streams", "signals", stream, "*")).items).toMatchObject([
      { type: "item", payload: 1, fate: "handled" },
    ]);
    expect((await cli("streams", "signals", stream, "*")).stdout).toMatch(/ 1 +- +handled \(keep\)$/m);

    expect(await json("streams", "cancel", stream, "*", "--reason", "enough")).toMatchObject({
      stepStates: { keep: "cancelled" },
      stepReasons: { keep: "enough" },
    });
    expect((await json("streams", "list", stream, "--status", "completed")).items).toMatchObject([
      { runId: "*" },
    ]);
  });

  test("a 64-bit id keeps its digits from the command line to a checkpoint and the timeline", async () => {
    const payload = '{"id":9123456789012345677}';
    await weir.serve([keeper("long")]);
    await json("signal", "long", "r", "item", payload);
    await weir.streamRun("long", "r").result();
    const [shown, listed, refused] = await Promise.all([
      cli("streams", "show", "long", "r", "--json"),
      cli("streams", "signals", "long", "r"),
      cli("run", "story", "--inputs", payload),
    ]);
    expect(shown.stdout).toContain(`"keep":[${payload}]`);
    expect(listed.stdout).toContain(payload);
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining("Put it in quotes") });
  });

  test("a signal that no step will get is sent with a warning", async () => {
    await weir.serve([keeper("warnings")]);
    await weir.emit("warnings", "item", 1, { runId: "ended", id: "taken" });
    await weir.streamRun("warnings", "ended").result();
    await weir.streamRun("warnings", "ended").cancel();
    const sent = await Promise.all([
      cli("signal", "warnings", "r", "item"),
      cli("signal", "warnigns", "r", "item"),
      cli("signal", "warnings", "r", "itme"),
      cli("signal", "warnings", "ended", "item"),
      cli("signal", "warnings", "r", "item", "--id", "taken"),
    ]);
    expect(sent).toMatchObject([
      { code: 0, stderr: "" },
      { code: 0, stderr: expect.stringContaining('Did you mean "warnings"?') },
      { code: 0, stderr: expect.stringContaining('Did you mean "item"?') },
      { code: 0, stderr: expect.stringContaining("has completed") },
      { code: 0, stderr: expect.stringContaining("was dropped") },
    ]);
  });

  test("a second call with one id is a duplicate, and a second try of one call is not", async () => {
    const emits = await Promise.all([1, 2].map((n) => weir.emit("twice", "item", n, { id: "same" })));
    expect(emits.map(({ duplicate }) => duplicate).sort()).toEqual([false, true]);
    const post = async (retryNonce) => {
      const response = await fetch(`${system.gateway.url}/weir.v1.StreamService/Emit`, {
        method: "POST",
        headers: { authorization: `Bearer ${system.gateway.token}`, "content-type": "application/json" },
        body: JSON.stringify({ id: "retried", retryNonce, signal: { stream: "twice", type: "item" } }),
      });
      return response.json();
    };
    const first = await post("call-1");
    expect(first).toEqual({ id: "retried", sequence: expect.any(String) });
    expect(await post("call-1")).toEqual(first);
    expect(await post("call-2")).toEqual({ ...first, duplicate: true });
  });

  test("an empty run id is refused, where it would mean the default run", async () => {
    await expect(weir.emit("empty", "item", 1, { runId: "" })).rejects.toThrow("runId is empty");
    await expect(weir.startStream("empty", { runId: "" })).rejects.toThrow("runId is empty");
    await expect(weir.cancelSignal("empty", "a", { runId: "" })).rejects.toThrow("runId is empty");
    expect(() => weir.streamRun("empty", "")).toThrow("runId is empty");
  });

  test("a delayed signal arrives, unless it is cancelled", async ({ expect }) => {
    await weir.serve([keeper("delays")]);
    await json("signal", "delays", "r", "item", "1", "--delay", "1h", "--id", "far");
    await json("signal", "delays", "r", "item", "2", "--delay", "1h", "--id", "dropped");
    const timers = async () => {
      const { state } = await system.observer.broker.jsm.streams.info("WEIR_TIMERS", {
        subjects_filter: "weir.timer.set.delays.>",
      });
      const held = Object.keys(state.subjects ?? {}).map(async (subject) => {
        const { header } = await system.observer.broker.jsm.streams.getMessage("WEIR_TIMERS", {
          last_by_subj: subject,
        });
        return header?.get("Nats-Schedule") ? [subject.split(".").at(-1)] : [];
      });
      return (await Promise.all(held)).flat().sort();
    };
    expect(await timers()).toEqual(["dropped", "far"]);
    await json("signal", "delays", "r", "--cancel", "dropped");
    expect(await timers()).toEqual(["far"]);
    expect((await cli("signal", "delays", "r", "item", "3", "--delay", "50ms")).stdout).toMatch(
      /^Scheduled item .* id /,
    );
    await expect.poll(() => kept("delays", "r")).toEqual([3]);
  });

  test("dead letters are listed, redriven at once and discarded, and an unknown id stops no other", async ({
    expect,
  }) => {
    let broken = true;
    const fail = (n) => {
      if (broken) throw new Error(`no ${n}`);
    };
    await weir.serve([keeper("failing", fail)]);
    for (const n of [1, 2]) await weir.emit("failing", "item", n, { runId: "a.b" });
    await expect.poll(async () => (await weir.deadLetters({ stream: "failing" })).items).toHaveLength(2);
    const { items } = await json("dead-letters", "list", "--stream", "failing", "--run", "a.b");
    expect(items).toMatchObject(
      [1, 2].map((n) => ({ cause: "turn_failed", errorMessage: `no ${n}`, body: `${n}` })),
    );

    broken = false;
    const redrive = await cli("dead-letters", "redrive", "nope", items[0].id, "--json");
    expect(redrive.code).toBe(1);
    expect(JSON.parse(redrive.stdout)).toMatchObject({ done: [items[0].id], failed: [{ id: "nope" }] });
    expect(await json("dead-letters", "discard", items[1].id)).toEqual({ done: [items[1].id], failed: [] });
    await expect.poll(() => kept("failing", "a.b")).toEqual([1]);
    expect((await weir.deadLetters({ stream: "failing" })).items).toEqual([]);
  });

  test("removing a step unregisters it and ends the runs that waited for it", async () => {
    const worker = await weir.serve([keeper("retired")]);
    await weir.emit("retired", "item", 1);
    await weir.streamRun("retired").result();
    await worker.close();
    expect((await cli("streams", "steps")).stdout).toMatch(/^retired +keep +item$/m);
    await json("streams", "remove-step", "retired", "keep");
    expect((await weir.streamRun("retired").result()).stepStates).toEqual({ keep: "cancelled" });
  });

  test("no run id, reason, payload or error reaches the terminal as an escape", async () => {
    const fail = (payload) => {
      if (payload === "fail") throw new Error(ESCAPES);
    };
    await weir.serve([keeper("escapes", fail)]);
    for (const payload of ["fail", ESCAPES]) await weir.emit("escapes", "item", payload, { runId: ESCAPES });
    await weir.streamRun("escapes", ESCAPES).result();
    const ended = await Promise.all([
      cli("streams", "list", "escapes"),
      cli("streams", "show", "escapes", ESCAPES),
      cli("dead-letters", "list", "--stream", "escapes"),
      cli("streams", "show", "escapes", `unknown${ESCAPES}`),
      cli("streams", "show", "escapes", ESCAPES, "--json"),
    ]);
    expect(ended.map(({ code }) => code)).toEqual([0, 0, 0, 1, 0]);
    for (const { stdout, stderr } of ended) {
      expect(stdout + stderr).toContain("2J");
      expect(stdout + stderr).not.toMatch(STEERS);
    }
    expect(JSON.parse(ended[4].stdout).stepCheckpoints).toEqual({ keep: [ESCAPES] });
  });

  test("a retention that is no duration keeps the checkpoint store from starting", async () => {
    const env = {
      WEIR_NATS_URL: system.server.url,
      WEIR_SECRETS: system.server.directory,
      WEIR_STREAM_RETENTION: "30d",
    };
    const { ended } = startProcess([...WEIR, "service", "checkpoint-store"], { cwd: ROOT, env });
    expect(await ended).toMatchObject({ code: 1, stderr: expect.stringContaining("Write 720h") });
  });

  test.each([
    [["signal", "s", "r"], "missing required argument 'type'"],
    [["signal", "s", "r", "t", "--delay", "5"], "has no unit"],
    [["signal", "s", "r", "t", "--cancel", "x"], "takes no type"],
    [["streams", "list", "--limit", "1001"], "from 1 to 1000"],
  ])("%j is wrong usage", async (args, text) => {
    expect(await cli(...args)).toMatchObject({ code: 2, stderr: expect.stringContaining(text) });
  });
});
