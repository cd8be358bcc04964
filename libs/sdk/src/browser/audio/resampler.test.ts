import { expect, test } from "vitest";
import { decodePcm, FrameCutter } from "./pcm.ts";
import { Resampler } from "./resampler.ts";

const tone = (hz, rate) =>
  Float32Array.from({ length: rate }, (_, n) => Math.sin((2 * Math.PI * hz * n) / rate));

function inPieces(samples, fromHz, toHz) {
  const resampler = new Resampler(fromHz, toHz);
  const output = [];
  for (let at = 0, size = 1; at < samples.length; at += size, size = (size * 7) % 311)
    output.push(...resampler.convert(samples.subarray(at, at + size)));
  return output;
}

test.each([
  [48_000, 16_000],
  [44_100, 16_000],
  [44_100, 8_000],
  [24_000, 44_100],
  [16_000, 48_000],
])("from %i to %i Hz, a tone keeps its pitch and level, wherever its pieces join", (fromHz, toHz) => {
  const output = inPieces(tone(1000, fromHz), fromHz, toHz);
  expect(output.length / toHz).toBeCloseTo(1, 2);
  const expected = tone(1000, toHz);
  const errors = output.map((level, n) => Math.abs(level - expected[n])).slice(200);
  expect(Math.max(...errors)).toBeLessThan(0.002);
});

test("a tone too high for the new rate is removed, and does not come back as a lower one", () => {
  const output = inPieces(tone(9000, 48_000), 48_000, 16_000).slice(200);
  expect(Math.max(...output.map(Math.abs))).toBeLessThan(0.001);
});

test("frames last 20 ms on average at a rate that does not divide, and loud samples clip", () => {
  const frames = [...new FrameCutter(11_025).cut(new Float32Array(11_025).fill(1.5))];
  expect(frames.map(({ timestampMs }) => timestampMs)).toEqual(Array.from({ length: 50 }, (_, n) => 20 * n));
  expect(frames.slice(0, 2).map(({ pcm }) => pcm.length / 2)).toEqual([221, 220]);
  expect(decodePcm(frames[0])[0]).toBeCloseTo(1, 3);
});

test("the channels of a frame are mixed into one", () => {
  const pcm = new Uint8Array(Int16Array.of(16_384, 0, -16_384, -16_384).buffer);
  expect([...decodePcm({ pcm, sampleRateHz: 8000, channels: 2 })]).toEqual([0.25, -0.5]);
});
