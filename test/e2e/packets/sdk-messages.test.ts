import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { numbered, numbersOf, range, StoryRig } from "#launcher";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

const steps = [{ name: "a" }, { name: "b" }];
const delivery = { semantics: "at_least_once" };

test("an error reaches the next step typed, and the stream goes on", async () => {
  const run = await rig.run({ steps, streaming: { delivery } });
  const b = await rig.listen(run, "b");
  const error = { type: "timeout", message: "too slow", retryable: true };
  await rig.send(run, "a", [{ error }, ...numbered(1, 1)]);
  await expect
    .poll(() => b.messages.map((each) => each.error))
    .toEqual([{ version: "v1", ...error }, undefined]);
});

test("a binary larger than a frame arrives whole, in its place", async () => {
  const run = await rig.run({ steps, streaming: { delivery } });
  const b = await rig.listen(run, "b");
  const payload = randomBytes(11 * 2 ** 20);
  await rig.send(run, "a", [...numbered(1, 1), { binary: { payload } }, ...numbered(2, 2)]);
  await expect.poll(() => numbersOf(b)).toEqual([1, undefined, 2]);
  expect(payload.equals(b.messages[1].binary.payload)).toBe(true);
});

test("a consumer that stops reading stalls its producer at a fixed bound, and then gets everything", async () => {
  const backpressure = { buffer: { maxMessages: 20 } };
  const run = await rig.run({ steps, streaming: { delivery, backpressure } });
  const received = [];
  let reading = false;
  let sent = 0;
  const consuming = rig.weir.engram({ run, step: "b" }, async (input) => {
    await expect.poll(() => reading).toBe(true);
    for await (const message of input) {
      message.done();
      if (received.push(message.payload.n) === 200) return;
    }
  });
  const producing = rig.weir.engram({ run, step: "a" }, async (_, output) => {
    for (; sent < 200; sent++)
      await output.send({ payload: { n: sent + 1 }, binary: { payload: Buffer.alloc(16_384) } });
  });
  const counts = [];
  await expect.poll(() => counts.push(sent) > 20 && sent > 20 && counts.at(-20) === sent).toBe(true);
  expect(sent).toBeLessThan(150);
  reading = true;
  await Promise.all([producing, consuming]);
  expect(received).toEqual(range(1, 200));
});

test("a message that the handler went past without done() draws a warning", async () => {
  const run = await rig.run({ steps, streaming: { delivery } });
  const warnings = [];
  const collect = ({ message }) => warnings.push(message);
  process.on("warning", collect);
  onTestFinished(() => process.off("warning", collect));
  await rig.send(run, "a", numbered(1, 3));
  await rig.weir.engram({ run, step: "b", doneWarningMs: 30 }, async (input) => {
    for await (const message of input) {
      if (message.sequence !== 2) message.done();
      if (message.sequence === 3) break;
    }
    await expect.poll(() => warnings.join()).toContain('Step "b" went past message 2');
  });
});

test("the end of a run ends a reader and a blocked source normally, and refuses a latecomer", async () => {
  const backpressure = { buffer: { maxMessages: 5 } };
  const run = await rig.run({
    steps,
    spec: { policy: { timeouts: { gracefulShutdownTimeout: "100ms" } } },
    streaming: { delivery, backpressure },
  });
  const b = await rig.listen(run, "b", () => false);
  const source = rig.weir.engram({ run, step: "a" }, async (_, output) => {
    for (;;) await output.send({ binary: { payload: Buffer.alloc(65_536) } });
  });
  await expect.poll(() => b.messages.length).toBeGreaterThan(0);
  await rig.weir.storyRun(run).cancel();
  await Promise.all([source, b.ended]);
  await expect(rig.listen(run, "b")).rejects.toThrow("has ended");
});

test("a payload too large for the wire is refused before it is sent", async () => {
  const run = await rig.run({ steps });
  const message = { binary: { payload: Buffer.alloc(1) }, payload: { text: "x".repeat(11 * 1024 * 1024) } };
  await expect(rig.send(run, "a", [message])).rejects.toThrow(/payload takes \d+ bytes on the wire/);
});
