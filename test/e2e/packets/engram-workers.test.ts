import { fileURLToPath } from "node:url";
import { signToken } from "@weir/secrets";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { engram, Weir } from "weir";
import { numbered, numbersOf, ROOT, range, rawStep, StoryRig, startProcess } from "#launcher";

const FIXTURE = fileURLToPath(new URL("engram-worker.fixture.ts", import.meta.url));
const streaming = { delivery: { semantics: "at_least_once" } };
let rig;
let logged;
beforeAll(async () => {
  rig = await StoryRig.start({ leftMs: 3_600_000 });
  logged = vi.spyOn(console, "error").mockImplementation(() => undefined);
});
afterAll(() => rig.stop().finally(() => logged.mockRestore()));

/** A caller, and one step that the engram `name` serves and that answers it. */
const callTo = (name, own = rig) =>
  own.apply({
    steps: [
      { name: "caller", repliesFrom: ["served"] },
      { name: "served", ref: { name } },
    ],
    streaming,
  });
const start = async (story, own = rig) => (await own.weir.runStory(story)).name;
const stateOf = (run, own = rig) => own.weir.storyRun(run).state();
const phaseOf = async (run, own = rig) => (await stateOf(run, own)).phase;

/** Passes its input on, and notes each run that it is started for. */
const relay = (name, runs = []) =>
  engram({
    name,
    async run(input, output, ctx) {
      runs.push(ctx.run);
      for await (const message of input) {
        await output.send({ payload: message.payload });
        message.done();
      }
    },
  });

async function workerProcess(name, onFinished) {
  const env = { WEIR_URL: rig.gateway.url, WEIR_TOKEN: rig.gateway.token };
  const worker = startProcess([process.execPath, "--import", "tsx", FIXTURE, name], { cwd: ROOT, env });
  onFinished(() => worker.kill());
  await worker.printed(/serving/);
  return worker;
}

describe.concurrent("an engram worker", () => {
  test("serves the runs that wait, those to come and their children, and its return ends the step", async ({
    expect,
  }) => {
    const story = await callTo("any-run");
    const waiting = await start(story);
    const runs = [];
    await rig.weir.serve([relay("any-run", runs)]);
    for (const run of [waiting, await start(story)]) {
      const caller = await rig.listen(run, "caller");
      await caller.send({ payload: { n: 1 } });
      await rig.weir.storyRun(run).finish();
      await caller.ended;
      expect(numbersOf(caller)).toEqual([1]);
      await expect.poll(() => phaseOf(run)).toBe("succeeded");
    }
    const parent = await rig.run({
      steps: [
        { name: "a" },
        { name: "child", needs: ["a"], type: "executeStory", with: { storyRef: { name: story } } },
      ],
    });
    await rig.send(parent, "a", numbered(1, 1));
    await expect
      .poll(() => runs)
      .toEqual([expect.any(String), expect.any(String), expect.stringContaining(`${parent}-child`)]);
  });

  test("serves no other namespace", async ({ expect }) => {
    const [elsewhere, here] = [[], []];
    await rig.weir.serve([relay("spaced", elsewhere)], { namespace: "other" });
    const run = await start(await callTo("spaced"));
    await rig.weir.serve([relay("spaced", here)]);
    await expect.poll(() => here).toEqual([run]);
    expect(elsewhere).toEqual([]);
  });

  test("gets a step if it is the least loaded, and with no room the step waits and says so", async ({
    expect,
  }) => {
    const story = await callTo("scarce");
    const taken = [[], []];
    for (const runs of taken) await rig.weir.serve([relay("scarce", runs)], { concurrency: 2 });
    const loads = () => taken.map(({ length }) => length).sort();
    for (const expected of [
      [0, 1],
      [1, 1],
      [1, 2],
      [2, 2],
    ]) {
      await start(story);
      await expect.poll(loads).toEqual(expected);
    }
    const fifth = await start(story);
    await expect
      .poll(async () => (await stateOf(fifth)).diagnosis[0])
      .toContain('Step "served" waits for a worker: none that serves "scarce" has room');
    await rig.weir.storyRun(taken[1][0]).finish();
    await expect.poll(() => taken[1].at(-1)).toBe(fifth);
  });

  test("starts a handler that throws again, with what it had not finished", async ({ expect }) => {
    let starts = 0;
    const flaky = engram({
      name: "flaky",
      async run(input, output) {
        starts++;
        for await (const message of input) {
          if (message.payload.n === 2 && starts < 3) throw new Error("a hiccup");
          await output.send({ payload: message.payload });
          message.done();
        }
      },
    });
    await rig.weir.serve([flaky]);
    const run = await start(await callTo("flaky"));
    const caller = await rig.listen(run, "caller");
    for (const message of numbered(1, 3)) await caller.send(message);
    await expect.poll(() => numbersOf(caller)).toEqual([1, 2, 3]);
    const lines = logged.mock.calls.filter(([line]) => line.includes(run));
    expect(lines.map(([, error]) => error.stack)).toEqual(
      Array(2).fill(expect.stringContaining("engram-workers.test")),
    );
  });

  test("fails the run with the cause when a handler keeps throwing", async ({ expect }) => {
    const run = vi.fn(() => Promise.reject(new Error("no API key")));
    await rig.weir.serve([engram({ name: "broken", run })]);
    const name = await start(await callTo("broken"));
    await expect
      .poll(() => stateOf(name))
      .toMatchObject({
        phase: "failed",
        reason: 'the engram "broken" of step "served" kept failing: no API key',
      });
    expect(run).toHaveBeenCalledTimes(4);
  });

  test("that closes takes no new steps, and lets its calls finish", async ({ expect }) => {
    const story = await callTo("closing");
    const [old, fresh] = [[], []];
    const worker = await rig.weir.serve([relay("closing", old)]);
    const first = await start(story);
    await expect.poll(() => old).toEqual([first]);
    const closed = vi.fn();
    const closing = worker.close().then(closed);
    const second = await start(story);
    await rig.weir.serve([relay("closing", fresh)]);
    await expect.poll(() => fresh).toEqual([second]);
    const caller = await rig.listen(first, "caller");
    await caller.send({ payload: { n: 1 } });
    await expect.poll(() => numbersOf(caller)).toEqual([1]);
    expect(closed).not.toHaveBeenCalled();
    await rig.weir.storyRun(first).finish();
    await closing;
    expect([old, fresh]).toEqual([[first], [second]]);
  });

  test("hands on a step that outlasts its drain, without ending it", async ({ expect }) => {
    const [old, fresh] = [[], []];
    const worker = await rig.weir.serve([relay("hasty", old)], { drainTimeout: "50ms" });
    const run = await start(await callTo("hasty"));
    await expect.poll(() => old).toEqual([run]);
    await rig.weir.serve([relay("hasty", fresh)]);
    await worker.close();
    await expect.poll(() => fresh).toEqual([run]);
    expect((await stateOf(run)).steps[1].ended).toBeUndefined();
  });

  test("hands on the step of a handler that ignores its signal", async ({ expect }) => {
    const run = vi.fn(() => new Promise(() => undefined));
    const worker = await rig.weir.serve([engram({ name: "deaf", run })], { drainTimeout: 0 });
    const name = await start(await callTo("deaf"));
    await expect.poll(() => run).toHaveBeenCalled();
    const fresh = [];
    await rig.weir.serve([relay("deaf", fresh)]);
    await worker.close();
    await expect.poll(() => fresh).toEqual([name]);
  });

  test("fails the run when `onDirective` keeps throwing", async ({ expect }) => {
    await rig.weir.serve([
      engram({ ...relay("touchy"), onDirective: () => Promise.reject(new Error("boom")) }),
    ]);
    const name = await start(await callTo("touchy"));
    await expect.poll(async () => (await stateOf(name)).reason).toContain("kept failing: boom");
  });

  test("gives way to an engram that connects by itself, and a replaced assignment is refused", async ({
    expect,
  }) => {
    const runs = [];
    await rig.weir.serve([relay("yielding", runs)]);
    const run = await start(await callTo("yielding"));
    await expect.poll(() => runs).toEqual([run]);
    const direct = await rig.listen(run, "served");
    const stale = rawStep(rig.gateway, run, "served", { headers: { "weir-assignment": "old" } });
    expect((await stale.data.ended).rawMessage).toContain("no longer assigned to this worker");
    await stale.cut();
    await expect
      .poll(() => logged.mock.calls.some(([line]) => line.includes(`"${run}", is let go`)))
      .toBe(true);
    await rig.send(run, "caller", numbered(1, 2));
    await expect.poll(() => numbersOf(direct)).toEqual([1, 2]);
    expect(runs).toEqual([run]);
  });

  test("that freezes loses its step to another, with the unacknowledged packets", async ({
    expect,
    onTestFinished,
  }) => {
    const frozen = await workerProcess("freezing", onTestFinished);
    const run = await start(await callTo("freezing"));
    await frozen.printed(/took/);
    frozen.signal("SIGSTOP");
    await rig.weir.serve([relay("freezing")]);
    const caller = await rig.listen(run, "caller");
    for (const message of numbered(1, 3)) await caller.send(message);
    await expect.poll(() => numbersOf(caller)).toEqual([1, 2, 3]);
    frozen.signal("SIGCONT");
    await expect.poll(frozen.output).toContain("is let go");
    await caller.send({ payload: { n: 4 } });
    await expect.poll(() => caller.messages.at(-1).payload).toEqual({ n: 4 });
  });

  test("with an engram's token serves that engram, and reaches no other step", async ({
    expect,
    onTestFinished,
  }) => {
    const token = await signToken(rig.server.secrets, {
      scope: "engram",
      namespace: "default",
      engrams: ["scoped"],
    });
    const client = new Weir({ url: rig.gateway.url, token });
    onTestFinished(() => client.close());
    await client.serve([relay("scoped")]);
    const run = await start(await callTo("scoped"));
    const caller = await rig.listen(run, "caller");
    await caller.send({ payload: { n: 1 } });
    await expect.poll(() => numbersOf(caller)).toEqual([1]);

    await expect(client.serve([relay("other")])).rejects.toThrow('does not cover engram "other"');
    await expect(client.serve([relay("scoped")], { namespace: "other" })).rejects.toThrow("does not cover");
    await expect(client.engram({ run, step: "caller" }, vi.fn())).rejects.toThrow("does not cover step");
    for (const [assignment, refusal] of [
      [undefined, "does not cover"],
      ["guessed", "no longer assigned"],
    ]) {
      const raw = rawStep({ url: rig.gateway.url, token }, run, "caller", {
        headers: { "weir-assignment": assignment },
      });
      expect((await raw.data.ended).rawMessage).toContain(refusal);
      await raw.cut();
    }
    const guess = { run: { name: run }, step: "caller", assignment: "guessed" };
    await expect(rig.runs.getStepBinding(guess)).rejects.toThrow("no longer assigned");
  });

  test("is refused for a bad name, a repeated one or a bad option", async ({ expect }) => {
    expect(() => engram({ name: "Speech To Text", run: vi.fn() })).toThrow("must be a ref.name");
    await expect(rig.weir.serve([relay("twin"), relay("twin")])).rejects.toThrow(
      'Two engrams are named "twin"',
    );
    await expect(rig.weir.serve([relay("a")], { drainTimeout: "soon" })).rejects.toThrow("`drainTimeout`");
    await expect(rig.weir.serve([relay("a")], { namespace: "A b" })).rejects.toThrow("No Story can be in it");
    const many = range(1, 101).map((n) => relay(`e${n}`));
    await expect(rig.weir.serve(many)).rejects.toThrow("1 to 100 engrams");
  });
});

test("20 calls on two workers lose no packet when one is killed, and all succeed", async () => {
  const story = await callTo("mortal");
  const workers = await Promise.all([1, 2].map(() => workerProcess("mortal", onTestFinished)));
  const runs = await Promise.all(range(1, 20).map(() => start(story)));
  const callers = await Promise.all(runs.map((run) => rig.listen(run, "caller")));
  const say = (from, to) =>
    Promise.all(
      callers.map(async (caller) => {
        for (const message of numbered(from, to)) await caller.send(message);
      }),
    );
  await say(1, 5);
  await expect.poll(() => callers.every(({ messages }) => messages.length >= 5)).toBe(true);
  expect(new Set(callers.map(({ messages }) => messages[0].payload.pid)).size).toBe(2);
  await Promise.all([say(6, 25), workers[0].kill()]);
  await Promise.all(runs.map((run) => rig.weir.storyRun(run).finish()));
  await Promise.all(callers.map(({ ended }) => ended));
  // A packet whose receipt died with the worker is answered again by the next.
  for (const caller of callers) expect([...new Set(numbersOf(caller))]).toEqual(range(1, 25));
  await expect.poll(() => Promise.all(runs.map((run) => phaseOf(run)))).toEqual(Array(20).fill("succeeded"));
});

test("a worker keeps its step through a restart of the hub, and gets those that waited", async () => {
  const own = await StoryRig.start();
  const client = new Weir(own.gateway);
  onTestFinished(() => client.close().then(() => own.stop()));
  const story = await callTo("steady", own);
  const runs = [];
  await client.serve([relay("steady", runs)], { concurrency: 1 });
  const first = await start(story, own);
  await expect.poll(() => runs).toEqual([first]);
  const second = await start(story, own);
  await own.restartHub();
  const caller = await own.listen(first, "caller");
  await caller.send({ payload: { n: 1 } });
  await own.weir.storyRun(first).finish();
  await caller.ended;
  expect(numbersOf(caller)).toEqual([1]);
  await expect.poll(() => runs).toEqual([first, second]);
});

test("a run whose caller never comes fails, and frees its worker", async () => {
  const own = await StoryRig.start({ noCallerMs: 1_000 });
  onTestFinished(() => own.stop());
  const story = await callTo("patient", own);
  const attended = await own.weir.runStory(story);
  await own.listen(attended.name, "caller");
  const abandoned = await own.weir.runStory(story);
  const served = [];
  const run = async (input, _output, ctx) => {
    for await (const message of input) message.done();
    served.push(ctx.run);
  };
  await own.weir.serve([engram({ name: "patient", run })]);
  await expect
    .poll(() => abandoned.state())
    .toMatchObject({ phase: "failed", reason: 'its caller, step "caller", never connected' });
  expect((await attended.state()).phase).toBe("running");
  expect(served).not.toContain(attended.name);
});
