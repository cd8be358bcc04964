import { afterAll, beforeAll, expect, test } from "vitest";
import { numbered, numbersOf, range, StoryRig } from "#launcher";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

const on = (event) => `{{ eq (default "" packet.type) "${event}" }}`;
const hooksOf = ({ messages }) => messages.map(({ payload }) => [payload.type, payload.hook?.data.step.name]);

test("storyrun.ready comes when the last step connects, in the documented shape, and alone", async () => {
  const run = await rig.run({
    steps: [
      { name: "ingress" },
      { name: "greet", needs: ["ingress"], if: on("storyrun.ready"), with: { prompt: "Hello" } },
    ],
  });
  const greet = await rig.listen(run, "greet");
  await rig.send(run, "ingress", [...numbered(1, 3), { payload: { type: "storyrun.ready", last: true } }]);
  await expect.poll(() => greet.messages.at(-1)?.payload.last).toBe(true);
  expect(greet.messages).toHaveLength(2);
  expect(
    rig.hub.logged.filter((line) => line.run === run && line.msg === "emitting lifecycle hook"),
  ).toMatchObject([
    { event: "steprun.ready", step: "greet" },
    { event: "steprun.ready", step: "ingress" },
    { event: "storyrun.ready", step: "ingress" },
  ]);
  expect(greet.messages[0]).toMatchObject({
    kind: "hook",
    messageId: `default/${run}:storyrun.ready:ingress`,
    inputs: { prompt: "Hello" },
    metadata: {
      type: "storyrun.ready",
      source: "hub",
      provider: "hub",
      "hook.event": "storyrun.ready",
      "hook.source": "hub",
      "hook.step": "ingress",
    },
  });
  expect(greet.messages[0].payload).toEqual({
    kind: "hook",
    type: "storyrun.ready",
    hook: {
      version: "v1",
      event: "storyrun.ready",
      source: "hub",
      data: {
        timestamp: expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/),
        storyRun: { name: run, namespace: "default" },
        step: { name: "ingress" },
      },
    },
  });
});

test("each hook fires once, waits for a late consumer, and survives reconnects and restarts", async () => {
  const either = '{{ has (upper packet.type) (list "STEPRUN.READY" "STORYRUN.READY" "END") }}';
  const run = await rig.run({
    steps: [{ name: "a" }, { name: "monitor", needs: ["a"], if: either }],
    streaming: { delivery: { replay: { mode: "durable" } } },
  });
  await (await rig.listen(run, "a")).stop();
  const a = await rig.listen(run, "a");
  const monitor = await rig.listen(run, "monitor");
  await a.stop();
  await rig.restartHub(() => rig.server.restart());
  await rig.send(run, "a", [{ payload: { type: "end" } }]);
  await expect
    .poll(() => hooksOf(monitor))
    .toEqual([
      ["steprun.ready", "a"],
      ["steprun.ready", "monitor"],
      ["storyrun.ready", "monitor"],
      ["end", undefined],
    ]);
});

test("a hook that the broker lost from memory comes again, one that was finished does not, and the loss is named", async () => {
  const condition = '{{ has packet.type (list "steprun.ready" "end") }}';
  const run = await rig.run({
    steps: [
      { name: "a" },
      { name: "monitor", needs: ["a"], if: condition },
      { name: "absent", needs: ["a"] },
    ],
    streaming: { delivery: { semantics: "at_least_once" } },
  });
  const a = await rig.listen(run, "a");
  const first = await rig.listen(run, "monitor", ({ metadata }) => metadata["hook.step"] === "a");
  await expect.poll(() => first.messages).toHaveLength(2);
  await Promise.all([first.stop(), a.stop()]);
  for (const _ of range(1, 2)) await rig.restartHub(() => rig.server.restart());

  const second = await rig.listen(run, "monitor", () => false);
  await expect.poll(() => hooksOf(second)).toEqual([["steprun.ready", "monitor"]]);
  // The hub sends it once more, and this engram has it already.
  await rig.restartHub(() => rig.server.restart());
  await rig.send(run, "a", [{ payload: { type: "end" } }]);
  await expect
    .poll(() => hooksOf(second))
    .toEqual([
      ["steprun.ready", "monitor"],
      ["end", undefined],
    ]);
  expect((await rig.weir.storyRun(run).state()).diagnosis[0]).toMatch(/broker restarted .* lost the packets/);
});

test("waitFor holds a step's packets until storyrun.ready, and then delivers them in order", async () => {
  const run = await rig.run({
    steps: [
      { name: "a" },
      { name: "held", needs: ["a"], waitFor: "storyrun.ready" },
      { name: "free", needs: ["a"] },
      { name: "last", needs: ["held"] },
    ],
  });
  const [a, held, free] = await Promise.all(["a", "held", "free"].map((step) => rig.listen(run, step)));
  for (const message of numbered(1, 3)) await a.send(message);
  await expect.poll(() => numbersOf(free)).toEqual([1, 2, 3]);
  expect(numbersOf(held)).toEqual([]);
  await rig.listen(run, "last");
  await expect.poll(() => numbersOf(held)).toEqual([1, 2, 3]);
});
