import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { request } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Weir } from "weir";
import { openWorkplace, WEIR } from "#launcher";
import { readRecording } from "../../examples/support-line/recording.ts";
import { wavOf } from "../e2e/wav.fixture.ts";
import { openPage, picture, shows } from "./console.fixture.ts";

/** A person reads one sentence, for three seconds. From Debian's pocketsphinx-testdata. */
const VOICE = "/usr/share/pocketsphinx/test/data/librivox/sense_and_sensibility_01_austen_64kb-0880.wav";
const BLOCK_MS = 20;
const AUDIBLE = 0.003;

async function startDemo() {
  const place = await openWorkplace();
  await writeFile(join(place.directory, "short.wav"), wavOf(new Float64Array(800), 8000));
  const demo = place.start([...WEIR, "demo", "short.wav", "--port", "0", "--nats-port", "0"]);
  onTestFinished(async () => void (await demo.kill("SIGINT")));
  const [, link] = await demo.printed(/with a microphone, at (http:\S+)\n/);
  const [, url, token] = await demo.printed(/console +(http:\S+)\/#\S+\?token=(\S+)\n/);
  const weir = new Weir({ url, token });
  onTestFinished(() => weir.close());
  return { place, demo, link, weir };
}

/** Chromium's flags for a microphone that says the sentence, pauses, and starts again. */
async function microphoneFlags(place, pauseSeconds) {
  const { samples, sampleRateHz } = await readRecording(VOICE);
  const levels = new Float64Array(samples.length + pauseSeconds * sampleRateHz);
  levels.set(Float64Array.from(samples, (sample) => sample / 32_768));
  const path = join(place.directory, "microphone.wav");
  await writeFile(path, wavOf(levels, sampleRateHz));
  return [
    "--use-fake-ui-for-media-stream",
    "--use-fake-device-for-media-stream",
    `--use-file-for-fake-audio-capture=${path}`,
  ];
}

/** In the page: records on the audio thread what reaches the loudspeakers, and notes when the page shows an interrupt. */
function recordOutput() {
  const { connect } = AudioNode.prototype;
  const tap = `registerProcessor("tap", class extends AudioWorkletProcessor {
    process([[samples = new Float32Array(128)]]) { this.port.postMessage([currentFrame, samples]); return true; }
  });`;
  AudioNode.prototype.connect = function (target, ...rest) {
    const { context } = this;
    if (target === context.destination && this instanceof GainNode) {
      const played = { rate: context.sampleRate, blocks: [], interrupts: [] };
      window.played = played;
      void context.audioWorklet
        .addModule(URL.createObjectURL(new Blob([tap], { type: "text/javascript" })))
        .then(() => {
          const node = new AudioWorkletNode(context, "tap");
          node.port.onmessage = ({ data: [at, samples] }) => played.blocks.push([at, [...samples]]);
          connect.call(connect.call(this, node), target);
        });
      new MutationObserver((changes) => {
        if (changes.some(({ addedNodes }) => addedNodes[0]?.textContent.startsWith(", interrupted")))
          played.interrupts.push(context.currentTime * 1000);
      }).observe(document.body, { childList: true, subtree: true });
    }
    return connect.call(this, target, ...rest);
  };
}

/** The output in blocks of 20 ms: each one's level, and how much of it is the chime's 880 Hz. */
async function outputOf(page) {
  const { rate, blocks, interrupts } = JSON.parse(await page.evaluate(() => JSON.stringify(window.played)));
  const samples = new Float32Array(blocks.at(-1)[0] + 128);
  for (const [at, block] of blocks) samples.set(block, at);
  const size = (rate * BLOCK_MS) / 1000;
  const heard = Array.from({ length: Math.floor(samples.length / size) }, (_, index) => {
    const block = samples.subarray(index * size, (index + 1) * size);
    const mean = (weigh) =>
      block.reduce((sum, level, n) => sum + level * weigh(level, (2 * Math.PI * 880 * n) / rate), 0) / size;
    const level = Math.sqrt(mean((level) => level));
    const tone =
      Math.SQRT2 *
      Math.hypot(
        mean((_, angle) => Math.sin(angle)),
        mean((_, angle) => Math.cos(angle)),
      );
    return { atMs: index * BLOCK_MS, level, isChime: level > AUDIBLE && tone / level > 0.9 };
  });
  return { heard, interrupts };
}

/** What was heard of each answer that was interrupted, and after it. */
async function interruptedAnswers(page) {
  const { heard, interrupts } = await outputOf(page);
  const between = (fromMs, toMs) => heard.filter(({ atMs }) => atMs >= fromMs && atMs < toMs);
  return interrupts.map((atMs, index) => {
    const before = between(interrupts[index - 1] ?? 0, atMs);
    const nextChime =
      heard.find((block) => block.isChime && block.atMs > atMs + 100)?.atMs ?? heard.at(-1).atMs;
    return {
      chimeMs: BLOCK_MS * before.filter(({ isChime }) => isChime).length,
      wordsMs: BLOCK_MS * before.filter(({ isChime, level }) => !isChime && level > AUDIBLE).length,
      // Without a gap, or the speaker might have had nothing queued to drop.
      cutInMidSound: between(atMs - 500, atMs - BLOCK_MS).every(({ level }) => level > 0),
      // A block may hold the start of the next chime without yet counting as one.
      soundAfterMs: BLOCK_MS * between(atMs + 60, nextChime - 100).filter(({ level }) => level > 0).length,
      silenceMs: nextChime - atMs,
    };
  });
}

test("a person calls the demo's line from Chromium, hears the answer, interrupts it, and hangs up", async () => {
  const { place, demo, link, weir } = await startDemo();
  // The answer lasts over three seconds, so the next sentence falls into it.
  const page = await openPage(link, await microphoneFlags(place, 1.5), recordOutput);
  const sockets = [];
  page.on("websocket", (socket) => sockets.push(new URL(socket.url())));
  await page.getByRole("button", { name: "Call" }).click();
  const [, run] = await demo.printed(/run (call-\w+): a call from the page/);
  await shows(page.getByRole("log"), /Thanks for calling.*An answer.*interrupted after.*An answer/);
  // The microphone repeats itself, so a machine that was too busy for one answer hears another.
  const heardAndCut = async () =>
    (await interruptedAnswers(page)).find(
      ({ chimeMs, wordsMs, cutInMidSound, silenceMs }) =>
        chimeMs >= 200 && wordsMs >= 300 && cutInMidSound && silenceMs > 1_000,
    );
  await expect.poll(heardAndCut, { interval: 200, timeout: 200_000 }).toBeDefined();
  expect(await heardAndCut()).toMatchObject({ soundAfterMs: 0 });
  await picture(page, "talk");

  await page.getByRole("button", { name: "Hang up" }).click();
  await shows(page.getByRole("status"), "The call has ended");
  await expect.poll(async () => (await weir.storyRun(run).state()).phase).toBe("succeeded");
  const caller = (await weir.storyRun(run).state()).steps.find(({ id }) => id === "caller");
  expect(caller.drops.map(({ reason }) => reason)).toEqual(["interrupted"]);
  expect(sockets.map(({ pathname, search }) => pathname + search)).toEqual(["/socket"]);

  await demo.printed(new RegExp(`${run} human.approved`));
  await weir.emit("support-calls", "human.approved", { by: "Ada" }, { runId: run });
  await demo.printed(/"utterances": ([2-9]|\d\d+),[^}]+"approvedBy": "Ada"/);
});

test("the speaker holds its caller back, drains and is cleared, and the microphone gives the rate asked for", async () => {
  const { place, link } = await startDemo();
  const page = await openPage(link, await microphoneFlags(place, 0));
  await page.evaluate(`import("/weir.js").then((module) => { window.weir = module; })`);
  const result = await page.evaluate(async () => {
    const microphone = await window.weir.openMicrophone({ sampleRateHz: 8000 });
    const frames = [];
    for await (const { pcm, sampleRateHz, timestampMs } of microphone)
      if (frames.push([pcm.length, sampleRateHz, timestampMs]) === 3) microphone.close();

    const speaker = window.weir.openSpeaker();
    const { context } = speaker.volume;
    const seconds = (count) => ({ pcm: new Uint8Array(count * 48_000), sampleRateHz: 24_000, channels: 1 });
    const startedAt = context.currentTime;
    await speaker.play({ audio: seconds(1) });
    const afterPlay = speaker.bufferedMs;
    await speaker.drain();
    const drainedAfter = context.currentTime - startedAt;

    const interrupt = new AbortController();
    const playing = speaker.play({ audio: seconds(5), signal: interrupt.signal });
    const queued = speaker.bufferedMs;
    interrupt.abort();
    const cleared = speaker.bufferedMs;
    await playing;
    const refusal = await speaker
      .play({ audio: { ...seconds(1), codec: "opus" } })
      .catch(({ message }) => message);
    const track = microphone.stream.getTracks()[0].readyState;
    return { frames: frames.slice(0, 3), track, afterPlay, drainedAfter, queued, cleared, refusal };
  });
  expect(result).toMatchObject({
    frames: [0, 20, 40].map((atMs) => [320, 8000, atMs]),
    track: "ended",
    cleared: 0,
    refusal: expect.stringContaining('"opus"'),
  });
  expect(result.afterPlay).toBeLessThanOrEqual(200);
  expect(result.drainedAfter).toBeGreaterThan(1);
  expect(result.queued).toBeGreaterThan(2_000);
});

test("the page says so when the microphone is refused", async () => {
  const { link } = await startDemo();
  const page = await openPage(link, [
    "--use-fake-device-for-media-stream",
    "--use-fake-ui-for-media-stream=deny",
  ]);
  await page.getByRole("button", { name: "Call" }).click();
  await shows(page.getByRole("status"), "Cannot open the microphone");
});

test("the page's backend starts calls and makes tokens only for its own page", async () => {
  const { link } = await startDemo();
  const { origin, port } = new URL(link);
  const post = async (path, headers) =>
    (
      await once(request(origin + path, { method: "POST", headers, agent: false }).end(), "response")
    )[0].resume().statusCode;
  const { run } = await (await fetch(`${origin}/calls`, { method: "POST", headers: { origin } })).json();
  const rebound = { host: `rebound.example:${port}`, origin: `http://rebound.example:${port}` };
  for (const path of ["/calls", `/calls/${run}/token`]) {
    for (const headers of [{ origin: "https://other.example" }, {}, rebound])
      expect(await post(path, headers)).toBe(403);
    expect(await post(path, { origin })).toBe(200);
  }
  expect(await post("/calls/another/token", { origin })).toBe(404);
});
