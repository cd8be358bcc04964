import { streams } from "@weir/broker";
import { expect, onTestFinished, test } from "vitest";
import { numbered, numbersOf, StoryRig } from "#launcher";

// The broker takes the removal of a message for an ack of all that a consumer was given before it.
test("an unfinished packet comes again after the hub has removed a later write from its inbox", async () => {
  const rig = await StoryRig.start();
  onTestFinished(() => rig.stop());
  const run = await rig.run({
    steps: [{ name: "a" }, { name: "b", needs: ["a"] }],
    streaming: { delivery: { semantics: "at_least_once", replay: { mode: "durable" } } },
  });
  const { jsm } = rig.hub.broker;
  const inbox = async () => (await jsm.streams.info(streams.inbox.disk)).state;
  const a = await rig.listen(run, "a");
  const first = await rig.listen(run, "b", () => false);
  for (const message of numbered(1, 2)) {
    await a.send(message);
    await expect.poll(() => numbersOf(first)).toContain(message.payload.n);
  }

  // The receipt is stored in a write without packets, which is removed once another follows it.
  const { last_seq: second } = await inbox();
  first.messages[0].done();
  await expect.poll(inbox).toMatchObject({ first_seq: second, last_seq: second + 1 });
  await a.send({ payload: { n: 3 } });
  await expect.poll(inbox).toMatchObject({ last_seq: second + 2, messages: 2 });

  await first.stop();
  const next = await rig.listen(run, "b");
  await expect.poll(() => numbersOf(next)).toContain(3);
  expect(numbersOf(next)).toEqual([2, 3]);
});
