import { hookExecutor } from "@weir/hook-executor";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { numbered, numbersOf, range, rawStep, StoryRig, startReceiver, startService } from "#launcher";
import { startProxy } from "../../launcher/proxy.ts";

let rig;
beforeAll(async () => {
  // So long that no run here can succeed merely because its engrams have left.
  rig = await StoryRig.start({ leftMs: 3_600_000 });
});
afterAll(() => rig.stop());

const durable = { delivery: { replay: { mode: "durable" } } };
const call = [
  { name: "caller", repliesFrom: ["tts"] },
  { name: "stt", needs: ["caller"] },
  { name: "tts", needs: ["stt"] },
];
const pair = [{ name: "a" }, { name: "b" }];
const SUCCEEDED = { phase: "succeeded", reason: "every step has ended" };
const stateOf = (run, own = rig) => own.weir.storyRun(run).state();

/** Passes its input on, sends `last` when that has ended, and ends. */
const relay = (run, step, last, own = rig) =>
  own.weir.engram({ run, step }, async (input, output) => {
    for await (const message of input) {
      await output.send({ payload: message.payload });
      message.done();
    }
    await output.send({ payload: { n: last } });
    await output.end();
  });

/** Sends 1 to `count`, ends, and returns all that it hears. */
async function caller(run, count, own = rig) {
  const heard = [];
  await own.weir.engram({ run, step: "caller" }, async (input, output) => {
    const talk = async () => {
      for (const message of numbered(1, count)) await output.send(message);
      await output.end();
    };
    const talking = talk();
    for await (const message of input) {
      heard.push(message.payload.n);
      message.done();
    }
    await talking;
  });
  return heard;
}

describe.concurrent("a clean end", () => {
  test.for([
    ["best-effort", {}],
    ["durable", durable],
  ])(
    "of a %s call lets each step flush its last words, which the caller hears",
    async ([, streaming], { expect }) => {
      const run = await rig.run({ steps: call, streaming });
      const [heard] = await Promise.all([
        caller(run, 200),
        relay(run, "stt", "stt"),
        relay(run, "tts", "tts"),
      ]);
      expect(heard).toEqual([...range(1, 200), "stt", "tts"]);
      await expect.poll(() => stateOf(run)).toMatchObject(SUCCEEDED);
      expect((await stateOf(run)).steps.map(({ ended, drops }) => [ended, drops])).toEqual(
        Array(3).fill([true, []]),
      );
    },
  );

  test("reaches a step only after all of its sources, and after what a sleep still holds", async ({
    expect,
  }) => {
    const steps = [
      { name: "a" },
      { name: "b", needs: ["a"] },
      { name: "wait", needs: ["b"], type: "sleep", with: { duration: "200ms" } },
      { name: "c", needs: ["a", "wait"] },
    ];
    const run = await rig.run({ steps, streaming: durable });
    const c = await rig.listen(run, "c");
    await rig.send(run, "a", numbered(1, 2));
    await rig.weir.storyRun(run).finish();
    await relay(run, "b", "last");
    await c.ended;
    expect(numbersOf(c)).toEqual([1, 2, 1, 2, "last"]);
    await expect.poll(() => stateOf(run)).toMatchObject(SUCCEEDED);
  });

  test("follows every chunk of a large last message", async ({ expect }) => {
    const run = await rig.run({
      steps: pair,
      streaming: { ...durable, backpressure: { buffer: { maxBytes: 2 ** 26 } } },
    });
    await rig.send(run, "a", [{ binary: { payload: new Uint8Array(12 * 2 ** 20) } }]);
    await rig.weir.storyRun(run).finish();
    const b = await rig.listen(run, "b");
    await b.ended;
    expect(b.messages.map(({ binary }) => binary.payload.length)).toEqual([12 * 2 ** 20]);
  });

  test("closes the output, and leaves the input open", async ({ expect }) => {
    const run = await rig.run({ steps: call, streaming: durable });
    await rig.weir.engram({ run, step: "caller" }, async (input, output) => {
      await Promise.all([output.end(), output.end()]);
      await expect(output.send({ payload: {} })).rejects.toThrow("output.end() was called");
      await rig.send(run, "tts", numbered(1, 1));
      for await (const { payload } of input) return expect(payload).toEqual({ n: 1 });
      expect.unreachable();
    });
  });

  test("keeps the replies of an ended step whose engram was stopped, and drops those of one that returned", async ({
    expect,
  }) => {
    const run = await rig.run({ steps: call, streaming: durable });
    const stopping = new AbortController();
    await rig.weir.engram({ run, step: "caller", signal: stopping.signal }, async (_, output) => {
      await output.end();
      stopping.abort();
    });
    await rig.send(run, "tts", numbered(1, 2));
    await rig.weir.engram({ run, step: "caller" }, async (input, output) => {
      await output.end();
      for await (const { payload, done } of input)
        return expect([payload, done()]).toEqual([{ n: 1 }, undefined]);
    });
    await expect.poll(() => rig.dropped(run, "caller", "receiver_ended")).toBe(1);
  });

  test("does not come from a handler that throws while it flushes", async ({ expect }) => {
    const [run, raw] = await Promise.all([1, 2].map(() => rig.run({ steps: pair, streaming: durable })));
    await Promise.all([run, raw].map((each) => rig.weir.storyRun(each).finish()));
    const failing = rig.weir.engram({ run, step: "b" }, async (input) => {
      for await (const message of input) message.done();
      throw new Error("no last words");
    });
    await expect(failing).rejects.toThrow("no last words");
    // A client without the SDK that leaves later has its step ended, so the wait for that is over by then.
    const b = rawStep(rig.gateway, raw, "b");
    await expect.poll(() => b.data.responses).toHaveLength(1);
    b.data.requests.close();
    await expect.poll(() => stateOf(raw)).toMatchObject(SUCCEEDED);
    await b.cut();
    await relay(run, "b", "last");
    await expect.poll(() => stateOf(run)).toMatchObject(SUCCEEDED);
  });

  test("from outside keeps the replies of a caller that is away", async ({ expect }) => {
    const run = await rig.run({ steps: call, streaming: durable });
    await rig.send(run, "caller", numbered(1, 2));
    await rig.weir.storyRun(run).finish();
    await Promise.all([relay(run, "stt", "stt"), relay(run, "tts", "tts")]);
    const back = await rig.listen(run, "caller");
    await back.ended;
    expect(numbersOf(back)).toEqual([1, 2, "stt", "tts"]);
  });

  test("from outside makes `end` throw if it cut the step's last messages off", async ({ expect }) => {
    const run = await rig.run({
      steps: pair,
      streaming: { ...durable, backpressure: { buffer: { maxMessages: 5 } } },
    });
    let b;
    await rig.weir.engram({ run, step: "a" }, async (_, output) => {
      for (const message of numbered(1, 15)) await output.send(message);
      const cutOff = expect(output.end()).rejects.toThrow("before its last messages were stored");
      await rig.weir.storyRun(run).finish();
      await cutOff;
      b = await rig.listen(run, "b");
    });
    await b.ended;
  });

  test("counts what still waits in a join, and explains two steps that wait for each other", async ({
    expect,
  }) => {
    const steps = [
      { name: "a" },
      { name: "llm", needs: ["a"], repliesFrom: ["tool"] },
      { name: "tool", needs: ["llm"] },
      { name: "both", needs: ["a", "tool"] },
    ];
    const run = await rig.run({ steps, streaming: durable });
    await rig.send(run, "a", [{ payload: { n: 1 }, messageId: "alone" }]);
    await rig.weir.storyRun(run).finish();
    expect((await stateOf(run)).diagnosis.join()).toContain('"llm" and "tool" each wait for the other');
    await rig.weir.engram({ run, step: "llm" }, (_, output) => output.end());
    await Promise.all([relay(run, "tool", "tool"), relay(run, "both", "both")]);
    await expect
      .poll(async () => (await stateOf(run)).steps[3].drops)
      .toMatchObject([{ reason: "join_expired" }]);
  });

  test("does not stop a best-effort caller that is still playing the last reply", async ({ expect }) => {
    const run = await rig.run({ steps: [{ name: "caller", repliesFrom: ["tts"] }, { name: "tts" }] });
    const played = [];
    const playing = rig.weir.engram({ run, step: "caller" }, async (input, output, ctx) => {
      await output.end();
      for await (const { payload } of input) {
        if (!(await stateOf(run)).endTime && payload.n > 90)
          await expect.poll(() => stateOf(run)).toMatchObject(SUCCEEDED);
        if (!ctx.signal.aborted) played.push(payload.n);
      }
    });
    await rig.weir.engram({ run, step: "tts" }, async (_, output) => {
      for (const message of numbered(1, 100)) await output.send(message);
      await output.end();
    });
    await playing;
    expect(played).toEqual(range(1, 100));
  });

  test("from outside stops a source that is sending, which need not catch that", async ({ expect }) => {
    const run = await rig.run({ steps: pair, streaming: durable });
    const b = await rig.listen(run, "b");
    const sending = rig.weir.engram({ run, step: "a" }, async (_, output) => {
      for (let n = 1; ; n++) await output.send({ payload: { n } }).then(output.flush);
    });
    await expect.poll(() => b.messages.length).toBeGreaterThan(3);
    await rig.weir.storyRun(run).finish();
    await Promise.all([sending, b.ended]);
    expect(numbersOf(b)).toEqual(range(1, b.messages.length));
    await expect.poll(() => stateOf(run)).toMatchObject(SUCCEEDED);
    expect(await rig.weir.storyRun(run).finish()).toMatchObject(SUCCEEDED);
  });

  test("works on the wire, and what is sent after it is dropped and counted", async ({ expect }) => {
    const run = await rig.run({ steps: pair });
    const [a, b] = ["a", "b"].map((step) => rawStep(rig.gateway, run, step));
    a.control.requests.push({ customAction: "output.end" });
    await expect
      .poll(() => a.control.responses.map(({ customAction }) => customAction))
      .toContain("output.ended");
    a.data.requests.push({ payload: { n: 1 } });
    await expect.poll(() => rig.dropped(run, "a", "sent_after_end")).toBe(1);
    await expect
      .poll(() => b.data.responses.map(({ metadata }) => metadata))
      .toEqual([{ "bubu-heartbeat": "true", "weir-input-ended": "true" }]);
    await Promise.all([a.cut(), b.cut()]);
  });

  test("comes after the grace for a caller that vanishes, whose replies then hold nobody back", async ({
    expect,
  }) => {
    const streaming = { ...durable, backpressure: { buffer: { maxMessages: 5 } } };
    const run = await rig.run({
      steps: call,
      streaming,
      spec: { policy: { timeouts: { disconnectGrace: "500ms" } } },
    });
    const vanishing = rawStep(rig.gateway, run, "caller");
    await expect.poll(async () => (await stateOf(run)).steps[0].connection).toBe("connected");
    const speaking = rig.weir.engram({ run, step: "tts" }, async (input, output) => {
      for (const message of numbered(1, 30)) await output.send(message);
      for await (const message of input) message.done();
    });
    await vanishing.cut();
    await Promise.all([relay(run, "stt", "stt"), speaking]);
    await expect.poll(() => stateOf(run)).toMatchObject(SUCCEEDED);
    expect((await stateOf(run)).steps[0].drops).toMatchObject([{ reason: "receiver_ended", count: 30 }]);
  });

  test("does not come for a source that only leaves, in a Story that sets no grace", async ({ expect }) => {
    const run = await rig.run({ steps: pair, streaming: durable });
    const b = await rig.listen(run, "b");
    for (const n of [1, 2]) {
      await rig.send(run, "a", numbered(n, n));
      await expect.poll(() => numbersOf(b)).toEqual(range(1, n));
    }
    expect((await stateOf(run)).steps.map(({ ended }) => ended)).toEqual([undefined, undefined]);
  });

  test("waits for storyrun.ready, which does not wait for a source that has gone", async ({ expect }) => {
    const steps = [
      { name: "a" },
      { name: "greet", needs: ["a"], if: '{{ eq packet.type "storyrun.ready" }}' },
      { name: "held", needs: ["a"], waitFor: "storyrun.ready" },
    ];
    const run = await rig.run({ steps, streaming: durable });
    await rig.send(run, "a", numbered(1, 2));
    await rig.weir.storyRun(run).finish();
    const greet = await rig.listen(run, "greet");
    const held = await rig.listen(run, "held");
    await Promise.all([greet.ended, held.ended]);
    expect([greet.messages.map(({ payload }) => payload.type), numbersOf(held)]).toEqual([
      ["storyrun.ready"],
      [1, 2],
    ]);
  });

  test.for([
    ["finish", "succeeded"],
    ["cancel", "finished"],
  ])("of a parent by %s leaves its child %s, if that ends with it", async ([how, phase], { expect }) => {
    const storyRef = { name: await rig.apply({ steps: [{ name: "only" }] }) };
    const steps = [
      { name: "a" },
      { name: "tied", needs: ["a"], type: "executeStory", with: { storyRef, endWithParent: true } },
      { name: "free", needs: ["a"], type: "executeStory", with: { storyRef } },
    ];
    const run = await rig.run({ steps });
    await rig.send(run, "a", numbered(1, 1));
    const phases = async () =>
      (await rig.weir.storyRuns({ search: `${run}-` }))
        .map(({ name, phase }) => `${name.split("-")[2]} ${phase}`)
        .sort();
    await expect.poll(phases).toEqual(["free pending", "tied pending"]);
    await rig.weir.storyRun(run)[how]();
    await expect.poll(phases).toEqual(["free pending", `tied ${phase}`]);
  });
});

test("an end that is asked for while the hub is away waits behind the packets before it", async () => {
  const own = await StoryRig.start({ leftMs: 3_600_000 });
  onTestFinished(() => own.stop());
  const run = await own.run({ steps: pair, streaming: durable });
  await own.weir.engram({ run, step: "a" }, async (_, output) => {
    await output.send({ payload: { n: 1 } }).then(output.flush);
    let ending;
    await own.restartHub(async () => {
      for (const message of numbered(2, 20)) await output.send(message);
      await output.flush();
      ending = output.end();
    });
    await ending;
  });
  await own.restartHub();
  const b = await own.listen(run, "b");
  await b.ended;
  expect(numbersOf(b)).toEqual(range(1, 20));
  await expect.poll(() => stateOf(run, own)).toMatchObject(SUCCEEDED);
  expect((await stateOf(run, own)).steps.flatMap(({ drops }) => drops)).toEqual([]);
});

test("a step stays ended when the broker has lost its run's memory", async () => {
  const own = await StoryRig.start();
  onTestFinished(() => own.stop());
  const run = await own.run({ steps: pair });
  for (const message of numbered(1, 5)) await own.send(run, "a", [message]);
  await own.weir.storyRun(run).finish();
  await own.server.restart();
  await expect.poll(() => stateOf(run, own).then(({ steps }) => steps[1].buffered.messages)).toBe(0);
  const a = rawStep(own.gateway, run, "a");
  onTestFinished(a.cut);
  a.data.requests.push({ payload: { n: 6 } });
  await expect.poll(() => own.dropped(run, "a", "sent_after_end")).toBe(1);
});

test("storyrun.started fires once and first, and steprun.lost at each loss", async () => {
  const own = await StoryRig.start();
  const others = [
    await startReceiver(),
    await startService(own.server, hookExecutor({ allowLoopback: true })),
  ];
  onTestFinished(() => Promise.all(others.map((each) => each.stop())).then(() => own.stop()));
  const [receiver] = others;
  const proxy = await startProxy(async () => Number(new URL(own.gateway.url).port));
  onTestFinished(proxy.stop);
  const hook = {
    name: "tell",
    on: ["storyrun.started", "steprun.ready", "steprun.lost"],
    action: { type: "webhook", url: receiver.url, body: "${EVENT} ${STEP_NAME}" },
  };
  const run = await own.run({ steps: pair, spec: { lifecycle_hooks: [hook] } });
  const connection = async () => (await stateOf(run, own)).steps[0].connection;
  for (let losses = 0; losses < 2; losses++) {
    const a = rawStep({ url: `http://127.0.0.1:${proxy.port}`, token: own.gateway.token }, run, "a");
    await expect.poll(connection).toBe("connected");
    proxy.cut();
    await a.data.ended.then(a.cut);
    await expect.poll(connection).toBe("lost");
    await own.restartHub();
  }
  await own.send(run, "a", []);
  await own.listen(run, "b");
  await expect
    .poll(() => receiver.calls.map(({ body }) => body))
    .toEqual(["storyrun.started ", "steprun.ready a", "steprun.lost a", "steprun.lost a", "steprun.ready b"]);
});
