import { afterAll, beforeAll, describe, test } from "vitest";
import { numbered, numbersOf, range, StoryRig } from "#launcher";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

const streaming = { delivery: { semantics: "at_least_once" } };

describe.concurrent("replies", () => {
  test("reach the step that asks for them, in order, and still go on down the list", async ({ expect }) => {
    const steps = [
      { name: "caller", repliesFrom: ["tts"] },
      { name: "stt", needs: ["caller"] },
      { name: "tts", needs: ["stt"] },
      { name: "archive", needs: ["tts"] },
    ];
    const run = await rig.run({ steps, streaming });
    await rig.send(run, "stt", numbered(100, 100));
    await rig.send(run, "tts", numbered(1, 50));
    for (const step of ["caller", "archive"]) {
      const listener = await rig.listen(run, step);
      await expect.poll(() => numbersOf(listener)).toEqual(range(1, 50));
    }
    const [caller] = (await rig.weir.storyRun(run).state()).steps;
    expect(caller).toMatchObject({ sources: [], repliesFrom: ["tts"], routed: { tts: 50 } });
  });

  test("pass the step's `if`, wait for no join, and come once past a sleep", async ({ expect }) => {
    const steps = [
      { name: "a" },
      { name: "b", needs: ["a"] },
      { name: "both", needs: ["a", "b"], repliesFrom: ["tool"], if: "{{ ne packet.n 2 }}" },
      { name: "tool", needs: ["both"] },
      { name: "wait", needs: ["tool"], type: "sleep", with: { duration: "1ms" } },
      { name: "last", needs: ["wait"] },
    ];
    const run = await rig.run({ steps, streaming });
    const [both, last] = await Promise.all([rig.listen(run, "both"), rig.listen(run, "last")]);
    await rig.send(
      run,
      "tool",
      numbered(1, 3).map((message) => ({ ...message, messageId: "one" })),
    );
    await expect.poll(() => numbersOf(last)).toEqual([1, 2, 3]);
    await rig.send(run, "tool", numbered(4, 4));
    await expect.poll(() => numbersOf(both)).toEqual([1, 3, 4]);
  });

  test("slow their sender while the caller's buffer is full, and none is lost", async ({ expect }) => {
    const steps = [{ name: "caller", repliesFrom: ["tts"] }, { name: "tts" }];
    const backpressure = { buffer: { maxMessages: 10 } };
    const run = await rig.run({ steps, streaming: { ...streaming, backpressure } });
    const sending = rig.send(run, "tts", numbered(1, 100));
    await expect
      .poll(async () => (await rig.weir.storyRun(run).state()).diagnosis.join())
      .toContain('which holds back "tts"');
    expect((await rig.weir.storyRun(run).state()).steps[0].buffered.messages).toBeLessThanOrEqual(10);
    const caller = await rig.listen(run, "caller");
    await sending;
    await expect.poll(() => numbersOf(caller)).toEqual(range(1, 100));
  });

  test.for([
    [[{ name: "a", repliesFrom: ["tss"] }, { name: "tts" }], 'which does not exist. Did you mean "tts"?'],
    [
      [{ name: "a" }, { name: "b", repliesFrom: ["a"] }],
      'not listed after it. For an earlier step, use "needs"',
    ],
    [[{ name: "a", repliesFrom: ["a"] }], "not listed after it"],
    [
      [
        { name: "a", repliesFrom: ["b"] },
        { name: "b", type: "stop" },
      ],
      "which has type stop",
    ],
    [
      [{ name: "a", type: "stop", repliesFrom: ["b"] }, { name: "b" }],
      'only a step with "ref" can get replies',
    ],
    [
      [
        { name: "a", needs: ["b"] },
        { name: "b", needs: ["a"] },
      ],
      'back to "a", list that step in its "repliesFrom"',
    ],
  ])("are checked when the Story is applied: case %#", async ([steps, message], { expect }) => {
    await expect(rig.apply({ steps })).rejects.toThrow(message);
  });
});
