import { readFileSync } from "node:fs";
import wavefile from "wavefile";

/** A human recording from Debian's pocketsphinx-testdata, at 16 kHz. */
const recording = (name: string): Int16Array =>
  samplesOf(readFileSync(`/usr/share/pocketsphinx/test/data/${name}`));

/** "Go forward ten meters." */
export const GO_FORWARD = recording("goforward.raw");
/** "Go somewhere and do something." */
export const DO_SOMETHING = recording("something.raw");
/** "Thirty three", and more numbers. */
export const NUMBERS = recording("numbers.raw");

export function samplesOf(pcm: Uint8Array): Int16Array {
  return new Int16Array(new Uint8Array(pcm).buffer);
}

export function bytesOf(samples: Int16Array): Buffer {
  return Buffer.from(samples.buffer, samples.byteOffset, samples.byteLength);
}

export function wavOf(samples: ArrayLike<number>, sampleRateHz: number, bitDepth = "16"): wavefile.WaveFile {
  const wav = new wavefile.WaveFile();
  wav.fromScratch(1, sampleRateHz, bitDepth, samples);
  return wav;
}

export function resampled(samples: Int16Array, fromHz: number, toHz: number): Int16Array {
  const wav = wavOf(samples, fromHz);
  wav.toSampleRate(toHz, { LPFType: "FIR" });
  return Int16Array.from(wav.getSamples());
}

/** By wavefile, so that the bridge's codec is checked against another. */
export function toMulaw(samples: Int16Array): Uint8Array {
  const wav = wavOf(samples, 8000);
  wav.toMuLaw();
  return Uint8Array.from(wav.getSamples());
}

export function fromMulaw(bytes: Uint8Array): Int16Array {
  const wav = wavOf(bytes, 8000, "8m");
  wav.fromMuLaw();
  return Int16Array.from(wav.getSamples());
}

export function tone(hz: number, sampleRateHz: number, seconds: number): Int16Array {
  const length = sampleRateHz * seconds;
  return Int16Array.from(
    { length },
    (_, index) => 8000 * Math.sin((2 * Math.PI * hz * index) / sampleRateHz),
  );
}

/** The amplitude of one frequency, which is 8000 for a `tone` of it. */
export function amplitudeAt(hz: number, samples: Int16Array, sampleRateHz: number): number {
  const sum = (wave: (angle: number) => number): number =>
    samples.reduce(
      (total, sample, index) => total + sample * wave((2 * Math.PI * hz * index) / sampleRateHz),
      0,
    );
  return (2 * Math.hypot(sum(Math.sin), sum(Math.cos))) / samples.length;
}
