import { streams } from "@weir/broker";
import { StoryRunPhase } from "@weir/proto/weir/v1/story_run";
import { afterAll, beforeAll, expect, test } from "vitest";
import { numbered, numbersOf, range, StoryRig } from "#launcher";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start({ leftMs: 3_600_000 });
});
afterAll(() => rig.stop());

const streaming = { delivery: { replay: { mode: "durable", checkpointInterval: "100ms" } } };
const steps = [{ name: "a" }, { name: "b" }];
const wakeups = () => rig.metric("weir_hub_run_wakeups_total", {});

/** How often all runs wake while one more waits out its timeout of a second, which wakes that one two or three times. */
async function wakeupsInASecond() {
  const before = await wakeups();
  const name = await rig.run({ steps, spec: { policy: { timeouts: { story: "1s" } } } });
  await expect
    .poll(async () => (await rig.runs.getStoryRun({ name: { name } })).run.phase)
    .toBe(StoryRunPhase.TIMEOUT);
  return (await wakeups()) - before;
}

test("runs that nobody joined, that were left, or that hold packets do no work, and go on after a restart", async () => {
  const pause = { name: "pause", type: "sleep", with: { duration: "1ms" }, needs: ["b"] };
  const signal = { name: "out", type: "signal", with: { stream: "s", type: "t" }, needs: ["b"] };
  const story = await rig.apply({ steps: [...steps, pause, signal], streaming });
  await Promise.all(range(1, 12).map((n) => rig.weir.runStory(story, { name: `idle-${n}` })));
  await Promise.all(range(1, 4).map((n) => rig.send(`idle-${n}`, "a", numbered(1, 2))));
  await Promise.all(range(5, 8).map((n) => rig.send(`idle-${n}`, "a", [])));
  await expect.poll(wakeupsInASecond).toBeLessThanOrEqual(4);

  await rig.restartHub();
  await expect.poll(() => rig.metric("weir_hub_runs", {})).toBe(12);
  await expect.poll(wakeupsInASecond).toBeLessThanOrEqual(4);
  expect((await rig.hub.broker.jsm.streams.info(streams.inbox.disk)).state.consumer_count).toBe(0);
  const b = await rig.listen("idle-1", "b");
  await expect.poll(() => numbersOf(b)).toEqual([1, 2]);
  await b.stop();
});
