import type { AudioFrame } from "../../engram/messages/message.ts";

export const FRAME_MS = 20;
const FULL_SCALE = 32_768;

/** Little-endian 16-bit samples, from levels between -1 and 1. */
function encodePcm(levels: readonly number[]): Uint8Array {
  const view = new DataView(new ArrayBuffer(2 * levels.length));
  for (const [index, level] of levels.entries())
    view.setInt16(
      2 * index,
      Math.max(-FULL_SCALE, Math.min(FULL_SCALE - 1, Math.round(level * FULL_SCALE))),
      true,
    );
  return new Uint8Array(view.buffer);
}

/** Levels between -1 and 1, with the frame's channels mixed into one. */
export function decodePcm({ pcm, channels }: AudioFrame): Float32Array {
  const view = new DataView(pcm.buffer, pcm.byteOffset, pcm.byteLength);
  return new Float32Array(Math.floor(pcm.length / 2 / channels)).map((_, index) => {
    let sum = 0;
    for (let channel = 0; channel < channels; channel++)
      sum += view.getInt16(2 * (index * channels + channel), true);
    return sum / channels / FULL_SCALE;
  });
}

/** Cuts a stream of levels into frames of 20 ms. It holds those that do not yet fill one. */
export class FrameCutter {
  readonly #sampleRateHz: number;
  #levels: number[] = [];
  #atMs = 0;

  constructor(sampleRateHz: number) {
    this.#sampleRateHz = sampleRateHz;
  }

  *cut(levels: Float32Array): Generator<AudioFrame> {
    const sampleRateHz = this.#sampleRateHz;
    // At 11,025 Hz a frame is 220.5 samples, so each edge is rounded on its own.
    const sampleAt = (ms: number): number => Math.round((ms * sampleRateHz) / 1000);
    for (const level of levels) {
      if (this.#levels.push(level) < sampleAt(this.#atMs + FRAME_MS) - sampleAt(this.#atMs)) continue;
      yield {
        pcm: encodePcm(this.#levels),
        sampleRateHz,
        channels: 1,
        codec: "pcm16",
        timestampMs: this.#atMs,
      };
      this.#levels = [];
      this.#atMs += FRAME_MS;
    }
  }
}
