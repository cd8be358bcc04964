import { afterAll, beforeAll, expect, test } from "vitest";
import { numbered, openWorkplace, StoryRig, WEIR } from "#launcher";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

test("weir runs lists a run, shows where its packets are, prints its recording and cancels it", async () => {
  const place = await openWorkplace();
  const env = { WEIR_URL: rig.gateway.url, WEIR_TOKEN: rig.gateway.token };
  const runs = (...args) => place.start([...WEIR, "runs", ...args], env).ended;
  const name = await rig.run({
    streaming: { backpressure: { buffer: { maxMessages: 2 } }, recording: { mode: "payload" } },
    steps: [{ name: "mic" }, { name: "vad", if: "{{ gt packet.n 1 }}" }],
  });
  const run = rig.weir.storyRun(name);
  expect({ ...run }).toEqual({ name, namespace: "default" });
  await rig.send(name, "mic", numbered(1, 4));
  await expect.poll(async () => (await run.state()).steps[1].drops).toMatchObject([{ count: 1 }]);

  const [list, show, missing] = await Promise.all([runs("list"), runs("show", name), runs("show", "nope")]);
  expect(list.stdout).toMatch(new RegExp(`default +${name} +${name} +running`));
  expect(show.stdout).toMatch(/^- Step "vad" has never connected/);
  expect(show.stdout).toContain('- Step "vad" lost 1 packet because its buffer was full');
  expect(show.stdout).toMatch(/^mic +left +0 +4 /m);
  expect(show.stdout).toMatch(/^vad +not yet +2 \(\d+ B\) +0 +\d from mic +1 +1$/m);
  expect(show.stdout).toMatch(/^steprun.ready +mic /m);
  expect(show.stdout).toMatch(/storyrun.ready waits for: .*vad/);
  expect(missing).toMatchObject({ code: 1, stderr: expect.stringContaining("nope") });

  const recording = await runs("recording", name, "--json");
  expect(
    recording.stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).step),
  ).toEqual(Array(4).fill("mic"));
  expect(JSON.parse((await runs("cancel", name, "--json")).stdout)).toMatchObject({
    name,
    cancelRequested: true,
  });
});
