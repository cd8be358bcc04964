import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { openWorkplace, ROOT } from "#launcher";
import { framesOf } from "../../examples/support-line/frames.ts";
import { readRecording } from "../../examples/support-line/recording.ts";
import { speechThreshold, UtteranceFinder } from "../../examples/support-line/utterances.ts";
import { tones, wavOf } from "./wav.fixture.ts";

async function read(bytes) {
  const path = join((await openWorkplace()).directory, "call.wav");
  await writeFile(path, bytes);
  return readRecording(path);
}

async function utterancesIn(bytes) {
  const recording = await read(bytes);
  const finder = new UtteranceFinder(speechThreshold(recording));
  const found = [...framesOf(recording)].map(({ pcm }) => finder.hear(pcm, recording.sampleRateHz));
  return [...found, finder.finish()].filter(Boolean);
}

function noise(level) {
  let seed = 1;
  return () => {
    seed = (seed * 48_271) % 2_147_483_647;
    return level * (seed / 2 ** 30 - 1);
  };
}

const speech = [...(await readRecording(join(ROOT, "examples/support-line/call.wav"))).samples].map(
  (sample) => sample / 32_768,
);

test.each([
  [8000, { bits: 8 }],
  [11_025, { bits: 16 }],
  [22_050, { bits: 24, extensible: true }],
  [16_000, { bits: 32, channels: 2 }],
  [44_100, { bits: 32, encoding: 3 }],
  [48_000, { bits: 32, encoding: 3, channels: 2, extensible: true }],
  [8000, { bits: 64, encoding: 3, extensible: true }],
])("at %i Hz and %j, speech from the first sample and up to the last is found", async (rate, format) => {
  expect(await utterancesIn(wavOf(tones(rate, [0, 400, 600, 520]), rate, format))).toEqual([
    { startMs: 0, durationMs: 400 },
    { startMs: 1000, durationMs: 520 },
  ]);
});

test.each([8, 24])("the byte that pads an odd length of %i-bit audio is not a sample", async (bits) => {
  expect([...(await read(wavOf([0, 0, 0], 8000, { bits }))).samples]).toEqual([0, 0, 0]);
});

test.each([
  ["40 dB quieter", (level) => level / 100],
  [
    "noisy",
    (
      (next) => (level) =>
        level + next()
    )(noise(0.03)),
  ],
  ["offset from zero", (level) => level / 2 + 0.2],
])("the five sentences are found when the recording is %s", async (_, change) => {
  expect(await utterancesIn(wavOf(speech.map(change), 8000))).toHaveLength(5);
});

test.each([
  ["silence", tones(8000, [1000])],
  ["steady noise", tones(8000, [3000]).map(noise(0.05))],
  ["a click", tones(8000, [500, 20, 500])],
])("%s holds no utterance", async (_, levels) => {
  expect(await utterancesIn(wavOf(levels, 8000))).toEqual([]);
});

test.each([0, 1, 320, 7998, 0x7fff_ffff, 0xffff_ffff])(
  "a file written as a stream, whose header says %i bytes, is read to its end",
  async (size) => {
    const bytes = wavOf(tones(8000, [100, 400]), 8000);
    const { samples } = await read(bytes);
    bytes.writeUInt32LE(Math.min(size + 36, 0xffff_ffff), 4);
    bytes.writeUInt32LE(size, 40);
    expect((await read(bytes)).samples).toEqual(samples);
  },
);

test.each([
  ["a chunk", Buffer.from("LIST\x04\0\0\0INFO")],
  ["an ID3 tag", Buffer.from("TAG".padEnd(128))],
])("%s after the audio is not played", async (_, tail) => {
  expect((await read(Buffer.concat([wavOf([0, 0], 8000), tail]))).samples).toHaveLength(2);
});

test.each([
  ["mu-law", { encoding: 7 }, [0xff, 0x80, 0x00], [0, 32_124, -32_124]],
  ["A-law", { encoding: 6 }, [0xd5, 0xaa, 0x2a], [8, 32_256, -32_256]],
  [
    "extensible stereo mu-law",
    { encoding: 7, extensible: true, channels: 2 },
    [0x80, 0x80, 0x80, 0x00],
    [32_124, 0],
  ],
])("%s is decoded", async (_, format, codes, samples) => {
  const bytes = wavOf(
    samples.map(() => 0),
    8000,
    { bits: 8, ...format },
  );
  bytes.set(codes, bytes.indexOf("data") + 8);
  expect([...(await read(bytes)).samples]).toEqual(samples);
});

test.each([
  ["is empty", Buffer.alloc(0)],
  ["is not a WAV file", Buffer.from("OggS and then some music")],
  ["its header cannot be read", wavOf(speech, 8000).subarray(0, 30)],
  ["is truncated", wavOf(speech, 8000).subarray(0, 5000)],
  ["with no audio", wavOf([], 8000)],
  ["96000 Hz", wavOf([0], 96_000)],
  ["6 channels", wavOf([0], 8000, { channels: 6 })],
  ["PCM or float", wavOf([0], 8000, { bits: 8, encoding: 2 })],
])('an unusable file is refused with "%s"', async (message, bytes) => {
  await expect(read(bytes)).rejects.toThrow(message);
});

test("a missing file and a directory are told apart", async () => {
  const { directory } = await openWorkplace();
  await expect(readRecording(join(directory, "none.wav"))).rejects.toThrow("does not exist");
  await expect(readRecording(directory)).rejects.toThrow("is a directory");
});
