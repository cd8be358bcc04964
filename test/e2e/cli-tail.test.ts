import { join } from "node:path";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { numbered, numbersOf, openWorkplace, ROOT, range, StoryRig, WEIR } from "#launcher";
import { untilCount } from "../launcher/progress.ts";

const rig = await StoryRig.start();
afterAll(() => rig.stop());
const env = { WEIR_URL: rig.gateway.url, WEIR_TOKEN: rig.gateway.token };

async function openTail(run, options) {
  const events = rig.weir.storyRun(run).tail(options)[Symbol.asyncIterator]();
  onTestFinished(() => events.return());
  expect((await events.next()).value).toEqual({ type: "listening" });
  return events;
}

test("weir tail prints redacted packets and their signals, and no control character", async () => {
  const place = await openWorkplace();
  const run = await rig.run({
    streaming: { recording: { redactFields: ["card"] } },
    steps: [
      { name: "mic" },
      { name: "out", type: "signal", runtime: { said: "hi" }, with: { stream: "calls", type: "said" } },
    ],
  });
  const tail = place.start([...WEIR, "tail", run, "out"], env);
  await expect.poll(tail.output).toContain("Following");
  await rig.send(run, "mic", [{ payload: { card: "4111", text: "\u009b2J" } }]);
  await tail.printed(/packet {2}mic {2}data {2}\d+ B .*"card":"\[redacted\]"/);
  await tail.printed(/signal {2}calls {2}said {2}\{"said":"hi"\}/);
  const { code, stdout } = await tail.kill("SIGINT");
  expect(code).toBe(0);
  expect(stdout).not.toMatch(/4111|\u009b/);
});

test("a tail that is not read delays no packet, and then counts what it left out", async () => {
  const streaming = { delivery: { semantics: "at_least_once" } };
  const run = await rig.run({ streaming, steps: [{ name: "mic" }, { name: "vad" }] });
  const vad = await rig.listen(run, "vad");
  onTestFinished(() => vad.stop());
  const events = await openTail(run, { maxPerSecond: 5 });
  await rig.send(run, "mic", numbered(1, 600));
  await untilCount(() => vad.messages.length, 600);
  expect(numbersOf(vad)).toEqual(range(1, 600));

  const seen = { packet: 0, skipped: 0 };
  while (seen.packet + seen.skipped < 600) {
    const { type, count = 1 } = (await events.next()).value;
    seen[type] += count;
  }
  expect(seen.packet + seen.skipped).toBe(600);
  expect(seen.packet).toBeLessThan(100);
});

test("a tail redacts a long payload before it cuts it, leaves out audio, and ends with the run", async () => {
  const streaming = { recording: { redactFields: ["payload.card"] } };
  const run = await rig.run({ streaming, steps: [{ name: "mic" }] });
  const events = await openTail(run);
  await rig.send(run, "mic", [
    { payload: { card: "4111", text: "x".repeat(9_000) } },
    { audio: { pcm: new Uint8Array(640), sampleRateHz: 16_000, channels: 1 } },
  ]);
  const [long, audio] = [(await events.next()).value.packet, (await events.next()).value.packet];
  expect(long).toMatchObject({
    step: "mic",
    truncated: true,
    payload: expect.stringContaining("[redacted]"),
  });
  expect(long.payload).toHaveLength(2_048);
  expect(audio.kind).toBe("audio");
  expect(JSON.stringify(audio).length).toBeLessThan(audio.size);
  await rig.weir.storyRun(run).cancel();
  expect((await events.next()).done).toBe(true);
});

test("a tail of a misspelt step suggests the right one", async () => {
  const run = await rig.run({ steps: [{ name: "speaker" }] });
  await expect(openTail(run, { step: "speakr" })).rejects.toThrow('Did you mean "speaker"?');
});

test("buf curl lists the methods and calls one through reflection", async () => {
  const place = await openWorkplace();
  const run = await rig.run({ steps: [{ name: "mic" }] });
  const headers = ["-H", `authorization: Bearer ${rig.gateway.token}`, "--reflect-header", "*"];
  const curl = (...args) =>
    place.start(
      [join(ROOT, "node_modules/.bin/buf"), "curl", "--http2-prior-knowledge", ...headers, ...args],
      { BUF_CACHE_DIR: place.directory },
    ).ended;
  const [methods, call] = await Promise.all([
    curl("--list-methods", rig.gateway.url),
    curl(
      "-d",
      JSON.stringify({ name: { name: run } }),
      `${rig.gateway.url}/weir.v1.StoryRunService/GetStoryRun`,
    ),
  ]);
  expect([methods.stderr, call.stderr]).toEqual(["", ""]);
  expect(methods.stdout).toContain("weir.v1.StoryRunService/TailPackets");
  expect(methods.stdout).not.toContain("TapService");
  expect(JSON.parse(call.stdout).run.diagnosis[0]).toContain('Step "mic" has never connected');
});
