import { buckets, streamOfBucket, streams } from "@weir/broker";
import { afterAll, beforeAll, expect, test } from "vitest";
import { connectBroker, numbered, numbersOf, range, StoryRig } from "#launcher";
import { restartsOf } from "../damage.fixture.ts";

let rig;
let client;
beforeAll(async () => {
  rig = await StoryRig.start();
  client = await connectBroker(rig.server);
});
afterAll(async () => {
  await client.stop();
  await rig.stop();
});

const streaming = { delivery: { replay: { mode: "durable" } } };

/** Leaves a stream room for `room` more consumers. */
async function limitConsumers(stream, room) {
  const { jsm } = client.broker;
  await expect.poll(async () => (await jsm.streams.info(stream)).state.consumer_count).toBe(0);
  await jsm.consumers.add(stream, { durable_name: "other", ack_policy: "none" });
  await jsm.streams.update(stream, { max_consumers: 1 + room });
}

test("at max_consumers one step is refused by name, and the hub loads, lists and routes without a consumer", async () => {
  const pause = { name: "pause", type: "sleep", with: { duration: "1ms" }, needs: ["a"] };
  const steps = [{ name: "a" }, pause, { name: "b", needs: ["pause"] }, { name: "c", needs: ["b"] }];
  const run = await rig.run({ steps, streaming });
  await rig.restartHub(async () => {
    await limitConsumers(streams.inbox.disk, 2);
    await limitConsumers(streams.ingress.disk, 0);
    for (const bucket of [buckets.storyRuns, buckets.definitions])
      await limitConsumers(streamOfBucket(bucket), 0);
  });
  const a = await rig.listen(run, "a");
  const c = await rig.listen(run, "c");
  await expect(rig.listen(run, "b")).rejects.toThrow(
    /step "b" cannot connect.*WEIR_INBOX_DISK has reached its max_consumers/,
  );
  expect(await rig.metric("weir_hub_steps_refused_total", {})).toBeGreaterThan(0);
  // The sleep step writes them one by one, which makes more batches than an inbox reads without a consumer.
  await Promise.all(numbered(1, 20).map((message) => a.send(message)));
  const waitingAtB = async () =>
    (await rig.runs.getStoryRun({ name: { name: run } })).run.steps[2].bufferedMessages;
  await expect.poll(waitingAtB).toBe(20n);
  expect(restartsOf(rig.hub)).toEqual([]);

  await rig.restartHub();
  expect(await waitingAtB()).toBe(20n);
  expect((await rig.runs.listStoryRuns({})).runs).toHaveLength(1);
  await rig.apply({ steps });
  await c.stop();
  await expect
    .poll(async () => (await client.broker.jsm.streams.info(streams.inbox.disk)).state.consumer_count)
    .toBe(2);
  const b = await rig.listen(run, "b");
  await expect.poll(() => numbersOf(b)).toEqual(range(1, 20));
  expect(restartsOf(rig.hub)).toEqual([]);
  await Promise.all([a.stop(), b.stop()]);
});
