import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { numbered, numbersOf, range, StoryRig } from "#launcher";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

const listenAll = (run, ...steps) => Promise.all(steps.map((step) => rig.listen(run, step)));
const after = (need, ...names) => names.map((name) => ({ name, needs: [need] }));
const fanIn = (settings, delivery) => ({
  steps: [
    ...["x", "y", "z"].map((name) => ({ name, if: "false" })),
    {
      name: "join",
      needs: ["x", "y", "z"],
      runtime: { seen: "{{ range $id, $s := steps }}{{ $id }}{{ $s.n }} {{ end }}" },
    },
  ],
  streaming: { fanIn: settings, delivery },
});
const branch = (key, n) => [{ payload: { n }, metadata: { "bubu.join.key": key } }];
const joined = ({ messages }) => messages.map(({ inputs }) => inputs.seen.trim());

describe.concurrent("routing settings", () => {
  test("a deny rule wins, and with allow rules a step needs one", async ({ expect }) => {
    const rules = [
      { action: "allow", target: { steps: ["b"] } },
      { action: "allow", when: "{{ gt packet.n 1 }}", target: { steps: ["c"] } },
      { action: "deny", when: "{{ eq packet.n 3 }}" },
    ];
    const run = await rig.run({
      steps: [{ name: "a" }, ...after("a", "b", "c", "d")],
      streaming: { routing: { rules } },
    });
    const listeners = await listenAll(run, "b", "c", "d");
    await rig.send(run, "a", numbered(1, 4));
    await expect.poll(() => listeners.map(numbersOf)).toEqual([[1, 2, 4], [2, 4], []]);
  });

  test.for(["sequential", "parallel"])(
    "%s fan-out reaches maxDownstreams steps, and counts the rest",
    async (fanOut, { expect }) => {
      const run = await rig.run({
        steps: [{ name: "a" }, ...after("a", "b", "c", "d")],
        streaming: { routing: { fanOut, maxDownstreams: 2 } },
      });
      const listeners = await listenAll(run, "b", "c");
      await rig.send(run, "a", numbered(1, 3));
      await expect.poll(() => listeners.map(numbersOf)).toEqual([range(1, 3), range(1, 3)]);
      expect(await rig.dropped(run, "d", "max_downstreams")).toBe(3);
    },
  );

  test.for([
    [{ mode: "all" }, ["x1 y2 z3"]],
    [{ mode: "any" }, ["x1", "y2", "z3"]],
    [{ mode: "quorum", quorum: 2 }, ["x1 y2"]],
  ])("fan-in %j", async ([settings, expected], { expect }) => {
    const run = await rig.run(fanIn(settings));
    const join = await rig.listen(run, "join");
    for (const [index, step] of ["x", "y", "z"].entries()) await rig.send(run, step, branch("k", index + 1));
    await rig.send(run, "x", numbered(9, 9));
    await expect.poll(() => joined(join)).toEqual([...expected, "x9"]);
  });

  test("joins that are crowded out or wait too long are counted", async ({ expect }) => {
    const run = await rig.run(fanIn({ maxEntries: 2, timeoutSeconds: 1 }));
    await rig.send(
      run,
      "x",
      ["k1", "k2", "k3"].flatMap((key) => branch(key, 1)),
    );
    await expect
      .poll(() =>
        Promise.all(["join_evicted", "join_expired"].map((reason) => rig.dropped(run, "join", reason))),
      )
      .toEqual([1, 2]);
  });

  test("a branch that is too far ahead loses only the joins that were evicted", async ({ expect }) => {
    const run = await rig.run(fanIn({ maxEntries: 3 }));
    const join = await rig.listen(run, "join");
    for (const step of ["x", "y", "z"])
      await rig.send(
        run,
        step,
        range(1, 5).flatMap((n) => branch(`k${n}`, n)),
      );
    await expect.poll(() => numbersOf(join)).toEqual([3, 4, 5]);
    expect(await rig.dropped(run, "join", "join_evicted")).toBe(2);
  });

  test("a recording keeps its sample for its retention, however long that is", async ({ expect }) => {
    const count = async (run) => {
      let packets = 0;
      for await (const _ of rig.runs.readRecording({ name: { name: run } })) packets++;
      return packets;
    };
    const record = async (recording) => {
      const run = await rig.run({
        steps: [{ name: "a" }, { name: "b" }],
        streaming: { recording: { mode: "metadata", ...recording } },
      });
      await rig.send(run, "a", numbered(1, 2));
      await expect.poll(() => rig.metric("bobravoz_grpc_messages_received_total", { storyrun: run })).toBe(2);
      return run;
    };
    const [brief, none, lasting] = [
      await record({ retentionSeconds: 1 }),
      await record({ sampleRate: 0 }),
      await record({ retentionSeconds: 9_999_999_999 }),
    ];
    await expect.poll(() => Promise.all([brief, none, lasting].map(count))).toEqual([0, 0, 2]);
    expect(await rig.metric("bobravoz_hub_stream_recordings_total", { storyrun: brief })).toBe(2);
  });

  test("each partition has its own sequence and its own receipts", async ({ expect }) => {
    const streaming = {
      partitioning: { mode: "preserve", key: "payload.user.id" },
      delivery: { ordering: "per_partition", semantics: "at_least_once" },
    };
    const run = await rig.run({ steps: [{ name: "a" }, { name: "b" }], streaming });
    await rig.send(
      run,
      "a",
      [..."uvuuv"].map((id) => ({ payload: { user: { id } } })),
    );
    const places = ({ messages }) => messages.map(({ partition, sequence }) => `${partition}${sequence}`);
    const first = await rig.listen(run, "b", ({ sequence }) => sequence === 1);
    await expect.poll(() => places(first)).toEqual(["u1", "v1", "u2", "u3", "v2"]);
    await first.stop();
    const second = await rig.listen(run, "b");
    await expect.poll(() => places(second)).toEqual(["u2", "u3", "v2"]);
    await expect.poll(() => rig.metric("bobravoz_hub_replay_last_ack", { storyrun: run, step: "b" })).toBe(5);
  });

  test("the watermark is the latest event time, and metrics can be turned off", async ({ expect }) => {
    const steps = [{ name: "a" }, { name: "b" }];
    const run = await rig.run({
      steps,
      streaming: { observability: { watermark: { enabled: true, timestampSource: "payload.at" } } },
    });
    const quiet = await rig.run({ steps, streaming: { observability: { metrics: { enabled: false } } } });
    await rig.send(
      run,
      "a",
      [5_000, 9_000, 7_000].map((at) => ({ payload: { at } })),
    );
    await expect.poll(() => rig.metric("bobravoz_grpc_messages_received_total", { storyrun: run })).toBe(3);
    expect(await rig.metric("bobravoz_hub_event_time_watermark_seconds", { storyrun: run, step: "a" })).toBe(
      9,
    );
    expect(await rig.hub.metrics.metrics()).not.toContain(`"${quiet}"`);
  });

  test("a recording holds no redacted value, while the receiver gets them all", async ({ expect }) => {
    const recording = { mode: "payload", redactFields: ["payload.card.number", "token"] };
    const run = await rig.run({ steps: [{ name: "a" }, { name: "b" }], streaming: { recording } });
    const b = await rig.listen(run, "b");
    const payload = { card: { number: "canary", kind: "visa" }, calls: [{ Token: "canary" }] };
    await rig.send(run, "a", [{ payload, metadata: { token: "canary", lang: "en" } }]);
    const recorded = async () => {
      const packets = [];
      for await (const { packetJson } of rig.runs.readRecording({ name: { name: run } }))
        packets.push(JSON.parse(packetJson));
      return packets;
    };
    await expect.poll(recorded).toEqual([
      {
        time: expect.any(String),
        step: "a",
        frame: "binary",
        bytes: expect.any(Number),
        metadata: { token: "[redacted]", lang: "en" },
        payload: { card: { number: "[redacted]", kind: "visa" }, calls: [{ Token: "[redacted]" }] },
      },
    ]);
    await expect.poll(() => b.messages[0]?.payload).toEqual(payload);
  });
});

describe.concurrent("primitives", () => {
  test("condition and parallel pass a packet to the steps that need them, and stop ends it", async ({
    expect,
  }) => {
    const run = await rig.run({
      steps: [
        { name: "a" },
        {
          name: "big",
          type: "condition",
          needs: ["a"],
          if: "{{ gt packet.n 1 }}",
          runtime: { twice: "{{ mul packet.n 2 }}" },
        },
        { name: "split", type: "parallel", needs: ["big"] },
        { name: "gated", needs: ["split"], runtime: { twice: "{{ steps.big.twice }}" } },
        { name: "halt", type: "stop", needs: ["a"], if: "{{ eq packet.n 2 }}" },
        { name: "late", needs: ["a"] },
      ],
    });
    const [gated, late] = await listenAll(run, "gated", "late");
    await rig.send(run, "a", numbered(1, 3));
    await expect
      .poll(() => [gated, late].map(numbersOf))
      .toEqual([
        [2, 3],
        [1, 3],
      ]);
    expect(gated.messages.map(({ inputs }) => inputs.twice)).toEqual([4, 6]);
  });

  test("sleep delays the steps after it, keeps their order, and delays no step before it", async ({
    expect,
  }) => {
    const run = await rig.run({
      steps: [
        { name: "a" },
        { name: "early", needs: ["a"] },
        { name: "nap", type: "sleep", needs: ["a"], if: "{{ eq packet.n 1 }}", with: { duration: "300ms" } },
        { name: "rested", needs: ["nap"] },
        { name: "late", needs: ["a"] },
      ],
    });
    const [early, rested, late] = await listenAll(run, "early", "rested", "late");
    const sentAt = performance.now();
    await rig.send(run, "a", numbered(1, 2));
    await expect.poll(() => late.messages.length, { interval: 5 }).toBeGreaterThan(0);
    expect(performance.now() - sentAt).toBeGreaterThanOrEqual(295);
    await expect.poll(() => [early, rested, late].map(numbersOf)).toEqual([[1, 2], [1], [1, 2]]);
  });

  test("executeStory starts one child run for each packet, and can wait for its end", async ({ expect }) => {
    const child = await rig.apply({ steps: [{ name: "work" }] });
    const run = await rig.run({
      steps: [
        { name: "a" },
        {
          name: "sub",
          type: "executeStory",
          with: { storyRef: { name: child }, with: { fixed: true }, waitForCompletion: true },
          runtime: { n: "{{ packet.n }}" },
        },
        { name: "next", needs: ["sub"] },
      ],
    });
    const next = await rig.listen(run, "next");
    await rig.send(run, "a", numbered(1, 2));
    const children = async () => (await rig.runs.listStoryRuns({ search: `${run}-sub-` })).runs;
    for (const n of [1, 2]) {
      await expect.poll(children).toHaveLength(n);
      const [{ name }] = await children();
      expect(JSON.parse((await rig.runs.getStepBinding({ run: name, step: "work" })).inputsJson)).toEqual({
        fixed: true,
        n,
      });
      expect(numbersOf(next)).not.toContain(n);
      await rig.runs.cancelStoryRun({ name });
      await expect.poll(() => numbersOf(next)).toEqual(range(1, n));
    }
  });
});

test("a join survives a restart of the hub and of the broker, and fires once", async () => {
  const run = await rig.run(fanIn({ mode: "all" }, { replay: { mode: "durable" } }));
  const join = await rig.listen(run, "join");
  await rig.send(run, "x", branch("k", 1));
  await rig.restartHub();
  await rig.send(run, "y", branch("k", 2));
  const ingress = () => rig.hub.broker.jsm.streams.info("WEIR_INGRESS_DISK");
  await expect.poll(async () => (await ingress()).state.messages).toBe(0);
  await rig.restartHub(() => rig.server.restart());
  await rig.send(run, "z", branch("k", 3));
  await rig.restartHub();
  await rig.send(run, "x", numbered(9, 9));
  await expect.poll(() => joined(join)).toEqual(["x1 y2 z3", "x9"]);
});
