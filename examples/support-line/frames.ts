import { setTimeout as sleep } from "node:timers/promises";
import type { Recording } from "./recording.ts";

export const FRAME_MS = 20;

export interface Frame {
  atMs: number;
  /** Little-endian 16-bit samples. */
  pcm: Uint8Array;
}

/** The recording in frames of 20 ms. The last may be shorter. */
export function* framesOf({
  samples,
  sampleRateHz,
}: Pick<Recording, "samples" | "sampleRateHz">): Generator<Frame> {
  // At 11,025 Hz a frame is 220.5 samples, so each edge is rounded on its own.
  const sampleAt = (ms: number): number => Math.round((ms * sampleRateHz) / 1000);
  for (let atMs = 0; sampleAt(atMs) < samples.length; atMs += FRAME_MS) {
    const frame = samples.slice(sampleAt(atMs), sampleAt(atMs + FRAME_MS));
    yield { atMs, pcm: new Uint8Array(frame.buffer) };
  }
}

/** Resolves when the frame at this point of the recording is due. */
export type Pace = (atMs: number) => Promise<void>;

/** The pace of a live call. */
export function realTime(): Pace {
  let startedAt: number | undefined;
  return (atMs) => {
    startedAt ??= performance.now();
    return sleep(Math.max(0, startedAt + atMs - performance.now()));
  };
}

/** Root-mean-square level, from 0 to 1, without the constant offset that some microphones add. */
export function energyOf(pcm: Uint8Array): number {
  const view = new DataView(pcm.buffer, pcm.byteOffset, pcm.byteLength);
  const count = Math.floor(pcm.length / 2);
  let sum = 0;
  let squares = 0;
  for (let index = 0; index < count; index++) {
    const level = view.getInt16(index * 2, true) / 32_768;
    sum += level;
    squares += level * level;
  }
  return count === 0 ? 0 : Math.sqrt(Math.max(0, squares / count - (sum / count) ** 2));
}
