import { create } from "@bufbuild/protobuf";
import { buckets, keyOf, Records, shardOf } from "@weir/broker";
import { encodePacket } from "@weir/packet";
import { StepInterruptSchema, StoryRunRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { afterAll, beforeAll, describe, test } from "vitest";
import { connectBroker, numbered, range, rawStep, StoryRig } from "#launcher";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

const steps = [
  { name: "caller", repliesFrom: ["tts"] },
  { name: "vad", needs: ["caller"] },
  { name: "llm", needs: ["vad"] },
  { name: "tts", needs: ["llm"] },
];
const acked = { delivery: { semantics: "at_least_once" } };
const roomy = { backpressure: { buffer: { maxMessages: 1_000 } } };
const frame = (n) => ({
  audio: { pcm: new Uint8Array(640), sampleRateHz: 16_000, channels: 1, timestampMs: n },
});
const numberOf = (message) => message.audio?.timestampMs ?? message.payload.n ?? message.payload.type;

/** An engram that reads and sends only when the test says so. */
function puppet(on, run, step, options = {}) {
  const stop = new AbortController();
  return new Promise((resolve, reject) => {
    const ended = on.weir.engram({ run, step, signal: stop.signal, ...options }, (input, output, ctx) => {
      const messages = input[Symbol.asyncIterator]();
      const take = async () => (await messages.next()).value;
      /** The numbers of the messages up to and including `last`, or the end of the input. */
      const readTo = async (last) => {
        const numbers = [];
        for (let message = await take(); message; message = await take()) {
          message.done();
          numbers.push(numberOf(message));
          if (numbers.at(-1) === last) break;
        }
        return numbers;
      };
      const queue = (list) => Promise.all(list.map((message) => output.send(message)));
      const send = (list) => queue(list).then(output.flush);
      const leave = () => Promise.resolve(stop.abort()).then(() => ended);
      resolve({ output, ctx, take, readTo, queue, send, leave });
      return new Promise((done) => ctx.signal.addEventListener("abort", done));
    });
    ended.catch(reject);
  });
}

const puppets = (run, names, on = rig) => Promise.all(names.map((name) => puppet(on, run, name)));
const stepState = async (run, id, on = rig) =>
  (await on.weir.storyRun(run).state()).steps.find((step) => step.id === id);

describe.concurrent("an interrupt", () => {
  test.for([
    ["best_effort", roomy],
    ["at_least_once", { ...acked, ...roomy }],
    ["per_partition", { delivery: { semantics: "at_least_once", ordering: "per_partition" }, ...roomy }],
  ])("overtakes 200 queued frames, and counts each once (%s)", async ([, streaming], { expect }) => {
    const run = await rig.run({ steps, streaming });
    const [caller, vad, tts] = await puppets(run, ["caller", "vad", "tts"]);
    await tts.send(range(1, 200).map(frame));
    const inHand = await caller.take();
    expect(inHand.signal.aborted).toBe(false);

    await vad.ctx.interrupt(["llm", "tts", "caller"]);
    expect(inHand.signal.aborted).toBe(true);
    await tts.send([frame(1_000)]);
    const next = await caller.take();
    expect([numberOf(next), next.signal.aborted]).toEqual([1_000, false]);
    next.done();
    await expect.poll(() => rig.dropped(run, "caller", "interrupted")).toBe(199);
    // The message in hand was never done, and holds nothing up.
    await expect.poll(async () => (await stepState(run, "caller")).buffered.messages).toBe(0);
    expect((await rig.weir.storyRun(run).state()).diagnosis.join()).not.toContain("lost");
  });

  test("discards what a step had sent and could not get rid of, and releases its send", async ({
    expect,
  }) => {
    const run = await rig.run({
      steps,
      streaming: { ...acked, backpressure: { buffer: { maxMessages: 10 } } },
    });
    const [caller, vad, tts] = await puppets(run, ["caller", "vad", "tts"]);
    // More than the connection holds, so that some wait in each of the SDK, the socket, the gateway and the hub.
    const sending = tts.queue(range(1, 1_500).map(frame));
    await caller.take();
    await vad.ctx.interrupt(["tts", "caller"]);
    await sending;
    await tts.queue([frame(9_000)]);
    expect(await caller.readTo(9_000)).toEqual([9_000]);
    await expect.poll(() => rig.dropped(run, "caller", "interrupted")).toBe(1_499);
  });

  test("keeps what its caller sends afterwards, awaited or not, and not what it sent before", async ({
    expect,
  }) => {
    const run = await rig.run({
      steps,
      streaming: { ...acked, backpressure: { buffer: { maxMessages: 5 } } },
    });
    const [vad, llm] = await puppets(run, ["vad", "llm"]);
    const calls = [vad.queue(numbered(1, 100)), vad.ctx.interrupt(["llm"]), vad.queue(numbered(101, 110))];
    await calls[1];
    expect(await llm.readTo(110)).toEqual(range(101, 110));
    await Promise.all(calls);
  });

  test("may name its own step, and two in a row each discard what came before them", async ({ expect }) => {
    const run = await rig.run({ steps, streaming: acked });
    const [llm] = await puppets(run, ["llm"]);
    await Promise.all([
      llm.queue(numbered(1, 3)),
      llm.ctx.interrupt(["llm"]),
      llm.queue(numbered(4, 6)),
      llm.ctx.interrupt(["llm"]),
      llm.send(numbered(7, 9)),
    ]);
    const [tts] = await puppets(run, ["tts"]);
    expect(await tts.readTo(9)).toEqual([7, 8, 9]);
  });

  test("takes from a step that it does not name only what the named ones sent", async ({ expect }) => {
    const run = await rig.run({
      steps: [...steps, { name: "mixer", needs: ["caller", "tts"] }],
      streaming: acked,
    });
    const [caller, vad, tts] = await puppets(run, ["caller", "vad", "tts"]);
    const directives = [];
    const mixer = await puppet(rig, run, "mixer", { onDirective: ({ type }) => directives.push(type) });
    await caller.send(range(1, 30).map(frame));
    await tts.send(range(101, 130).map(frame));
    await caller.send(range(31, 40).map(frame));
    const inHand = await mixer.take();

    await vad.ctx.interrupt(["tts", "caller"]);
    await caller.send([frame(41)]);
    // The caller is named, and all that it said is kept.
    expect(await vad.readTo(41)).toEqual(range(1, 41));
    expect(inHand.signal.aborted).toBe(false);
    inHand.done();
    expect(await mixer.readTo(41)).toEqual(range(2, 41));
    expect(directives).not.toContain("interrupt");
  });

  test("keeps a readiness hook, a message that is not interruptible, and the end", async ({ expect }) => {
    const run = await rig.run({
      steps: [
        { name: "vad" },
        { name: "llm", needs: ["vad"], if: '{{ ne packet.type "steprun.ready" }}' },
        {
          name: "tts",
          needs: ["llm"],
          if: '{{ or (eq packet.type "storyrun.ready") (eq packet.type "text") }}',
        },
      ],
      streaming: acked,
    });
    const [vad, llm, tts] = await puppets(run, ["vad", "llm", "tts"]);
    await expect.poll(async () => (await stepState(run, "tts")).buffered.messages).toBe(1);
    const text = (n, more) => ({ payload: { type: "text", n }, ...more });
    await llm.send([text(1), text(2, { interruptible: false }), text(3)]);
    await llm.output.end();

    await vad.ctx.interrupt(["llm", "tts"]);
    const [hook, kept, end] = [await tts.take(), await tts.take(), await tts.take()];
    expect([numberOf(hook), numberOf(kept), end]).toEqual(["storyrun.ready", 2, undefined]);
    expect(kept).toMatchObject({ interruptible: false });
    expect(Object.keys(kept.metadata).filter((key) => key.startsWith("weir-"))).toEqual([]);
    const answering = tts.ctx.nextInterrupt();
    await vad.ctx.interrupt(["llm"]);
    expect(answering.aborted).toBe(false);
    await vad.ctx.interrupt(["tts"]);
    expect([answering.aborted, tts.ctx.nextInterrupt().aborted]).toEqual([true, false]);
    expect([hook.signal.aborted, kept.signal.aborted]).toEqual([false, false]);
  });

  test("leaves an unfinished message that is not interruptible to the step's next engram", async ({
    expect,
  }) => {
    const run = await rig.run({ steps, streaming: acked });
    const [vad, first] = await puppets(run, ["vad", "llm"]);
    for (const message of [{ payload: { n: 1 }, interruptible: false }, { payload: { n: 2 } }]) {
      await vad.send([message]);
      await first.take();
    }
    await vad.ctx.interrupt(["llm"]);
    await first.leave();
    await vad.send(numbered(3, 3));
    const [second] = await puppets(run, ["llm"]);
    expect(await second.readTo(3)).toEqual([1, 3]);
  });

  test("keeps what a stream step sent", async ({ expect }) => {
    const run = await rig.run({ steps, streaming: acked });
    await rig.send(run, "vad", numbered(1, 1));
    await rig.inject(run, "llm", encodePacket({ payload: { n: 2 } }));
    const [vad] = await puppets(run, ["vad"]);
    await vad.ctx.interrupt(["llm"]);
    await vad.send(numbered(3, 3));
    const [llm] = await puppets(run, ["llm"]);
    expect(await llm.readTo(3)).toEqual([2, 3]);
  });

  test("reaches into a sleep step, also the packet that it is holding", async ({ expect }) => {
    const wait = {
      name: "wait",
      needs: ["llm"],
      type: "sleep",
      with: { duration: "1ms" },
      runtime: { duration: "{{ packet.wait }}" },
    };
    const run = await rig.run({
      steps: [{ name: "vad" }, steps[2], wait, { name: "tts", needs: ["wait"] }],
      streaming: acked,
    });
    const [vad, llm, tts] = await puppets(run, ["vad", "llm", "tts"]);
    await llm.send([1, 2].map((n) => ({ payload: { n, wait: "1s" } })));
    await vad.ctx.interrupt(["llm"]);
    await llm.send([{ payload: { n: 3, wait: "1ms" } }]);
    expect(await tts.readTo(3)).toEqual([3]);
  });

  test("is a directive to an engram without the SDK, which can ask for one too", async ({ expect }) => {
    const run = await rig.run({ steps, streaming: { ...acked, lifecycle: { maxInFlight: 2 } } });
    const [vad, tts] = await puppets(run, ["vad", "tts"]);
    await vad.ctx.interrupt(["llm"]);
    const llm = rawStep(rig.gateway, run, "llm");
    const directives = (name) => llm.control.responses.filter(({ customAction }) => customAction === name);
    const received = () => llm.data.responses.map(({ payload }) => payload.n);
    await vad.send(numbered(1, 20));
    await expect.poll(received).toEqual([1, 2]);
    expect(directives("interrupt")).toEqual([]);

    await vad.ctx.interrupt(["llm"]);
    await vad.send(numbered(21, 21));
    // Its window is free again, though it has sent no receipt.
    await expect.poll(received).toEqual([1, 2, 21]);
    await expect.poll(() => directives("interrupt")).toHaveLength(1);
    expect(llm.data.responses[2].metadata).not.toHaveProperty("weir-stamp");

    llm.data.requests.push({ payload: { n: 1 } });
    const inHand = await tts.take();
    llm.control.requests.push({ customAction: "interrupt.request", metadata: { steps: "tts", id: "1" } });
    await expect
      .poll(() => directives("interrupt.done").map(({ metadata }) => metadata))
      .toEqual([{ id: "1" }]);
    expect(inHand.signal.aborted).toBe(true);
    await llm.cut();
  });

  test("discards a late packet for good, and counts it once, however often it comes", async ({ expect }) => {
    const run = await rig.run({ steps, streaming: acked });
    const connect = (producer) =>
      rawStep(rig.gateway, run, "vad", { headers: { "weir-producer": producer } });
    const untilStored = ({ control }, count) =>
      expect.poll(() => control.responses.some(({ flow }) => flow?.ack === count)).toBe(true);
    const interrupt = ({ control }, sent) => {
      control.requests.push({ customAction: "interrupt.request", metadata: { steps: "llm", id: "1", sent } });
      return expect
        .poll(() => control.responses.map((each) => each.customAction))
        .toContain("interrupt.done");
    };
    const first = connect("first");
    await interrupt(first, "1");
    first.data.requests.push({ payload: { n: 1 } });
    await untilStored(first, 1n);
    await first.cut();
    // The step's next engram interrupts too, and the run's record then holds only that request.
    const second = connect("second");
    await interrupt(second, "0");
    await second.cut();

    const again = connect("first");
    for (const n of [1, 2]) again.data.requests.push({ payload: { n } });
    const [llm] = await puppets(run, ["llm"]);
    expect(await llm.readTo(2)).toEqual([2]);
    expect(await rig.dropped(run, "llm", "interrupted")).toBe(1);
    await again.cut();
  });

  test("resolves though a connected step never says that it has heard", async ({ expect }) => {
    const run = await rig.run({ steps, streaming: acked });
    const [vad] = await puppets(run, ["vad"]);
    const llm = rawStep(rig.gateway, run, "llm", { headers: { "weir-follows-interrupts": "true" } });
    await expect.poll(async () => (await stepState(run, "llm")).connection).toBe("connected");
    const began = performance.now();
    await vad.ctx.interrupt(["llm"]);
    expect(performance.now() - began).toBeGreaterThan(1_900);
    await llm.cut();
  });

  test.for([
    ["cancel", true],
    ["finish", false],
  ])(
    "shares message.signal with a run's %s only if that is no clean end",
    async ([how, aborts], { expect }) => {
      const run = await rig.run({ steps: [{ name: "a" }, { name: "b", needs: ["a"] }], streaming: acked });
      await rig.send(run, "a", numbered(1, 1));
      let last;
      await rig.weir.engram({ run, step: "b" }, async (input) => {
        for await (last of input) {
          last.done();
          await rig.weir.storyRun(run)[how]();
        }
      });
      expect(last.signal.aborted).toBe(aborts);
    },
  );

  test("cannot be forged in a packet's metadata", async ({ expect }) => {
    const run = await rig.run({ steps, streaming: acked });
    const [vad, llm] = await puppets(run, ["vad", "llm"]);
    const metadata = { "weir-stamp": "99:vad" };
    await vad.send(
      [1, 2].flatMap((n) => [
        { ...frame(n), metadata },
        { ...frame(n), metadata },
      ]),
    );
    expect(await llm.readTo(2)).toEqual([1, 1, 2]);
  });

  test.for([
    [["ttts"], "not_found", 'Did you mean "tts"?'],
    [["wait"], "invalid_argument", "has type sleep"],
    [[], "invalid_argument", "one or more step ids"],
    ["tts", "invalid_argument", "one or more step ids"],
    [["llm,tts"], "invalid_argument", "one or more step ids"],
  ])("of %j is refused, and discards nothing", async ([names, code, message], { expect }) => {
    const wait = { name: "wait", needs: ["tts"], type: "sleep", with: { duration: "1ms" } };
    const run = await rig.run({ steps: [...steps, wait], streaming: acked });
    const [vad, llm] = await puppets(run, ["vad", "llm"]);
    await vad.send(numbered(1, 1));
    await expect(vad.ctx.interrupt(names)).rejects.toMatchObject({
      code,
      message: expect.stringContaining(message),
    });
    await vad.send(numbered(2, 2));
    expect(await llm.readTo(2)).toEqual([1, 2]);
  });

  test("outlasts the hub: a replay brings nothing back, and one that is asked for meanwhile is carried out", async ({
    expect,
    onTestFinished,
  }) => {
    const own = await StoryRig.start();
    onTestFinished(() => own.stop());
    const streaming = { delivery: { semantics: "at_least_once", replay: { mode: "durable" } } };
    const run = await own.run({ steps, streaming });
    const [vad, tts] = await puppets(run, ["vad", "tts"], own);
    await tts.send([...range(1, 50).map(frame), { ...frame(51), interruptible: false }]);
    await vad.ctx.interrupt(["tts", "caller"]);
    await tts.send([frame(52)]);
    await own.restartHub();
    const first = await puppet(own, run, "caller");
    expect([await first.take(), await first.take()].map(numberOf)).toEqual([51, 52]);
    await first.leave();

    let calls;
    await own.restartHub(async () => {
      calls = Promise.all([
        vad.queue(numbered(1, 5)),
        vad.ctx.interrupt(["llm", "caller"]),
        vad.send(numbered(6, 6)),
      ]);
    });
    await calls;
    await tts.send([frame(53)]);
    const [caller, llm] = await puppets(run, ["caller", "llm"], own);
    expect(await caller.readTo(53)).toEqual([51, 53]);
    expect(await llm.readTo(6)).toEqual([6]);
  });

  test("is carried out by the next hub, if the last died between storing it and cutting the inboxes", async ({
    expect,
    onTestFinished,
  }) => {
    const own = await StoryRig.start();
    const client = await connectBroker(own.server);
    onTestFinished(() => client.stop().then(() => own.stop()));
    const run = await own.run({ steps, streaming: acked });
    await own.send(run, "vad", numbered(1, 3));
    await expect.poll(async () => (await stepState(run, "llm", own)).buffered.messages).toBe(3);
    await own.restartHub(async () => {
      const records = new Records(client.broker, buckets.storyRuns, StoryRunRecordSchema);
      const { key, value } = await records.get(keyOf(shardOf("default", run), "default", run));
      value.interrupts = [create(StepInterruptSchema, { step: "llm", number: 1 })];
      await records.put(key, value);
    });
    await own.send(run, "vad", numbered(4, 4));
    const [llm] = await puppets(run, ["llm"], own);
    expect(await llm.readTo(4)).toEqual([4]);
  });
});
