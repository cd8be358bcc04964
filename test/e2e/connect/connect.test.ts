import { existsSync, statSync } from "node:fs";
import { readdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { numbered, numbersOf, openWorkplace, range, StoryRig, WEIR } from "#launcher";
import { untilCount } from "../../launcher/progress.ts";

const ENGRAM = [process.execPath, fileURLToPath(new URL("engram.fixture.mjs", import.meta.url))];

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

function chain(go = {}, rest = {}) {
  return rig.run({
    streaming: { delivery: { semantics: "at_least_once" } },
    steps: [{ name: "source" }, { name: "go", needs: ["source"], ...go }, { name: "sink", needs: ["go"] }],
    ...rest,
  });
}

async function weir(...args) {
  const place = await openWorkplace();
  const started = place.start([...WEIR, ...args], {
    WEIR_URL: rig.gateway.url,
    WEIR_TOKEN: rig.gateway.token,
  });
  // Not SIGKILL, which the sidecar could not pass on to its child.
  onTestFinished(() => started.kill("SIGTERM"));
  return { ...started, place };
}

const connect = (run, ...args) => weir("connect", "--run", run, "--step", "go", ...args);
const stepOf = async (run, id) => (await rig.weir.storyRun(run).state()).steps.find((step) => step.id === id);

test("a Go engram gets its configuration, passes on audio, JSON and errors, and stops when the run ends", async () => {
  const run = await chain({ with: { language: "{{ inputs.language }}" } }, { inputs: { language: "de" } });
  const sink = await rig.listen(run, "sink");
  const go = await connect(run, "--", ...ENGRAM);
  const [, started] = await go.printed(/started (.*)\n/);
  expect(JSON.parse(started)).toEqual({
    config: { language: "de" },
    inputs: { language: "de" },
    token: null,
  });

  const pcm = new Uint8Array(640).fill(7);
  const error = { version: "v1", type: "timeout", message: "too slow" };
  await rig.send(run, "source", [
    { audio: { pcm, sampleRateHz: 16_000, channels: 1 } },
    { payload: { text: "Grüße", list: [1, null, { a: true }] } },
    { kind: "error", payload: error },
    { binary: { payload: pcm, mimeType: "video/webm;codecs=vp8,opus" } },
  ]);
  await expect.poll(() => sink.messages.length).toBe(4);
  expect(sink.messages[3].binary.mimeType).toBe('video/webm;codecs="vp8,opus"');
  expect([...sink.messages[0].audio.pcm]).toEqual([...pcm]);
  expect(sink.messages[1].payload).toEqual({ text: "Grüße", list: [1, null, { a: true }] });
  expect(sink.messages[2]).toMatchObject({ kind: "error", payload: error });
  await go.printed(/ACK .*"status":"alive"/);
  await expect.poll(async () => (await stepOf(run, "go")).buffered.messages).toBe(0);

  await rig.weir.storyRun(run).cancel();
  const { code, stdout, stderr } = await go.ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringMatching(/has ended \(finished\)/i) });
  expect(stdout).toContain("stopping");
  expect(await readdir(go.place.directory)).toEqual([]);
});

test("an engram that is started with the printed variables gets its hook over a private socket", async () => {
  const text = `it's "$(quoted)" \`twice\`\nover`;
  const run = await chain({ if: '{{ eq packet.type "storyrun.ready" }}', with: { text } });
  const sidecar = await connect(run);
  await sidecar.printed(/SEND_BYTES=.*\n/);
  const [, socket] = await sidecar.printed(/unix:\/\/([^"]+)/);
  expect(statSync(dirname(socket)).mode & 0o777).toBe(0o700);

  await writeFile(join(sidecar.place.directory, "env"), sidecar.output());
  const go = sidecar.place.start(["sh", "-c", '. ./env && exec "$@"', "sh", ...ENGRAM]);
  await Promise.all([rig.listen(run, "source"), rig.listen(run, "sink")]);
  const [, hook] = await go.printed(/message (.*)\n/);
  expect(JSON.parse(hook)).toMatchObject({
    kind: "hook",
    payload: { type: "storyrun.ready" },
    inputs: { text },
  });
  expect((await sidecar.kill("SIGTERM")).code).toBe(0);
  expect(existsSync(dirname(socket))).toBe(false);
});

test("a crash passes its exit code on, and the next engram gets what was unfinished", async () => {
  const run = await chain();
  const sink = await rig.listen(run, "sink");
  const first = await connect(run, "--listen", "127.0.0.1:0", "--", ...ENGRAM, "--crash-on-3");
  await rig.send(run, "source", numbered(1, 2));
  await expect.poll(() => numbersOf(sink)).toEqual([1, 2]);
  await expect.poll(async () => (await stepOf(run, "go")).buffered.messages).toBe(0);
  await rig.send(run, "source", numbered(3, 4));
  expect((await first.ended).code).toBe(9);
  await expect.poll(async () => (await stepOf(run, "go")).connection).toBe("lost");

  const second = await connect(run, "--", ...ENGRAM);
  await expect.poll(() => numbersOf(sink)).toEqual([1, 2, 3, 4]);
  expect((await second.kill("SIGTERM")).code).toBe(0);
  await expect.poll(async () => (await stepOf(run, "go")).connection).toBe("left");
});

test("the engram's calls outlast a gateway restart, and what it sent meanwhile arrives once, in order", async () => {
  const run = await chain({ with: { burst: 1500 } });
  const go = await connect(run, "--", ...ENGRAM);
  await go.printed(/started/);
  await go.printed(/HANDOFF_CUTOVER/);
  await rig.gateway.pause();
  await go.printed(/HANDOFF_DRAINING/);
  go.signal("SIGUSR2");
  await expect.poll(() => go.output()).toContain("Lost the gateway");
  await rig.gateway.start();
  await go.printed(/HANDOFF_DRAINING.*HANDOFF_CUTOVER/s);
  const sink = await rig.listen(run, "sink");
  await rig.send(run, "source", numbered(1501, 1501));
  expect(await untilCount(() => sink.messages.length, 1501)).toBe(1501);
  expect(numbersOf(sink).filter((n) => n <= 1500)).toEqual(range(1, 1500));
  expect(go.output()).not.toContain("failed");
});

test("nothing is lost when the engram cancels its calls and exits while the sidecar is full", async () => {
  // More than the sidecar keeps, so that the last packets are still unread in the cancelled call.
  const run = await chain({ with: { burst: 1200, pad: 50, leave: true } });
  const go = await connect(run, "--", ...ENGRAM);
  await go.printed(/started/);
  await rig.gateway.pause();
  go.signal("SIGUSR2");
  await go.printed(/sent/);
  await rig.gateway.start();
  const sink = await rig.listen(run, "sink");
  expect((await go.ended).code).toBe(0);
  expect(await untilCount(() => sink.messages.length, 1200)).toBe(1200);
  expect(numbersOf(sink)).toEqual(range(1, 1200));
});

test("an address beyond loopback, an unknown run and a missing program are refused with the reason", async () => {
  const run = await chain();
  const started = [connect(run, "--listen", "0.0.0.0:0"), connect("nope"), connect(run, "--", "./missing")];
  expect(await Promise.all(started.map(async (each) => (await each).ended))).toMatchObject([
    { code: 2, stderr: expect.stringContaining("not a loopback address") },
    { code: 1, stderr: expect.stringContaining("nope") },
    { code: 1, stderr: expect.stringContaining("no such program") },
  ]);
});

test("a Go engram is told of an interrupt, loses what it had sent, and its successor starts clean", async () => {
  const run = await chain();
  const go = await connect(run, "--", ...ENGRAM);
  await rig.send(run, "source", numbered(1, 3));
  await expect.poll(async () => (await stepOf(run, "sink")).buffered.messages).toBe(3);
  await rig.weir.engram({ run, step: "source" }, async (_input, output, ctx) => {
    await ctx.interrupt(["go"]);
    await output.send({ payload: { n: 4 } });
  });
  await go.printed(/interrupt {"own":"1"}[\s\S]*"n":4/);
  const sink = await rig.listen(run, "sink");
  await expect.poll(() => numbersOf(sink)).toEqual([4]);

  await expect.poll(async () => (await stepOf(run, "go")).buffered.messages).toBe(0);
  await go.kill("SIGTERM");
  const next = await connect(run, "--", ...ENGRAM);
  await rig.send(run, "source", numbered(5, 5));
  await expect.poll(() => numbersOf(sink)).toEqual([4, 5]);
  const [printed] = await next.printed(/[\s\S]*"n":5/);
  expect(printed).not.toContain('"own"');
});
