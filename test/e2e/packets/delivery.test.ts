import { streams } from "@weir/broker";
import { hubRouter } from "@weir/hub-router";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { numbered, numbersOf, range, StoryRig, startService } from "#launcher";
import { untilCount } from "../../launcher/progress.ts";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

const steps = [{ name: "a" }, { name: "b" }];
const durable = { delivery: { replay: { mode: "durable" } } };
const sequencesOf = ({ messages }) => messages.map(({ sequence }) => sequence);

test("what a step did not finish comes again, with the same sequences", async () => {
  const run = await rig.run({ steps, streaming: durable });
  await rig.send(run, "a", numbered(1, 5));
  const first = await rig.listen(run, "b", ({ payload }) => payload.n !== 3 && payload.n !== 5);
  await expect.poll(() => numbersOf(first)).toEqual([1, 2, 3, 4, 5]);
  await first.stop();
  await rig.restartHub();
  const second = await rig.listen(run, "b");
  await expect.poll(() => numbersOf(second)).toEqual([3, 4, 5]);
  expect(sequencesOf(second)).toEqual([3, 4, 5]);
});

test("best-effort packets are not replayed", async () => {
  const run = await rig.run({ steps });
  await rig.send(run, "a", numbered(1, 2));
  const first = await rig.listen(run, "b", () => false);
  await expect.poll(() => sequencesOf(first)).toEqual([0, 0]);
  await first.stop();
  await rig.send(run, "a", numbered(3, 3));
  const second = await rig.listen(run, "b");
  await expect.poll(() => numbersOf(second)).toEqual([3]);
});

test("every packet arrives once and in order while the hub, the gateway and the broker restart", async () => {
  const run = await rig.run({ steps, streaming: durable });
  const b = await rig.listen(run, "b");
  let sent = 0;
  let disturbing = true;
  const producing = rig.weir.engram({ run, step: "a" }, async (_, output) => {
    while (disturbing) {
      await output.send({ payload: { n: ++sent } });
      if (sent % 50 === 0) await output.flush();
    }
  });
  const secondHub = async () => onTestFinished((await startService(rig.server, hubRouter())).stop);
  const restartGateway = () => rig.gateway.pause().then(rig.gateway.start);
  for (const disturb of [
    () => rig.restartHub(),
    restartGateway,
    () => rig.server.restart(),
    secondHub,
    () => rig.restartHub(),
  ]) {
    const before = b.messages.length;
    await untilCount(() => b.messages.length, before + 201);
    await disturb();
  }
  disturbing = false;
  await producing;
  await expect.poll(() => b.messages.length).toBeGreaterThanOrEqual(sent);
  expect(numbersOf(b)).toEqual(range(1, sent));
  expect(sequencesOf(b)).toEqual(range(1, sent));
});

test("a sequence is not reused after the broker has lost a memory inbox", async () => {
  const run = await rig.run({ steps, streaming: { delivery: { semantics: "at_least_once" } } });
  const b = await rig.listen(run, "b");
  await rig.send(run, "a", numbered(1, 2));
  await expect.poll(() => numbersOf(b)).toEqual([1, 2]);
  await rig.server.restart();
  await rig.send(run, "a", numbered(3, 3));
  await expect.poll(() => numbersOf(b)).toEqual([1, 2, 3]);
  expect(sequencesOf(b)).toEqual([1, 2, 1_000_000_000_001]);
});

test("a newer connection takes the step over, and the older one is told", async () => {
  const run = await rig.run({ steps, streaming: durable });
  const older = await rig.listen(run, "b");
  const newer = await rig.listen(run, "b");
  await expect(older.ended).rejects.toThrow('a newer connection has taken over step "b"');
  await rig.send(run, "a", numbered(1, 2));
  await expect.poll(() => numbersOf(newer)).toEqual([1, 2]);
});

test("the broker keeps nothing but cursors once packets are finished", async () => {
  const own = await StoryRig.start();
  onTestFinished(() => own.stop());
  const run = await own.run({ steps, streaming: durable });
  const b = await own.listen(run, "b");
  await own.send(run, "a", numbered(1, 3_000));
  expect(await untilCount(() => b.messages.length, 3_000)).toBe(3_000);
  await b.stop();
  const state = async (stream) => (await own.hub.broker.jsm.streams.info(stream)).state;
  await expect.poll(() => state(streams.ingress.disk)).toMatchObject({ messages: 0 });
  await expect.poll(() => state(streams.inbox.disk)).toMatchObject({ messages: 1, consumer_count: 0 });
  expect((await state(streams.inbox.disk)).bytes).toBeLessThan(500);
});
