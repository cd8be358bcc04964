import { energyOf, framesOf } from "./frames.ts";
import type { Recording } from "./recording.ts";

export interface Utterance {
  startMs: number;
  durationMs: number;
}

/** Longer than the gaps between words, shorter than those between sentences. */
export const PAUSE_MS = 300;
/** Less sound than this is a click, not a word. */
const SHORTEST_MS = 100;

/** The energy above which a frame of this recording is speech, however quiet or noisy the line is. */
export function speechThreshold(recording: Recording): number {
  const energies = Float64Array.from(framesOf(recording), ({ pcm }) => energyOf(pcm)).sort();
  const percentile = (share: number): number => energies[Math.floor(share * (energies.length - 1))] ?? 0;
  const aboveNoise = percentile(0.1) * 2;
  const nearVoice = percentile(0.99) / 20;
  // Below the lower bound there is only dither; above the upper one, no line is that noisy.
  return Math.min(Math.max(aboveNoise, nearVoice, 0.0001), 0.15);
}

/** Finds utterances in a stream of frames. Time is counted in samples, so the clock plays no part. */
export class UtteranceFinder {
  readonly #threshold: number;
  #nowMs = 0;
  #open: { startMs: number; endMs: number; loudMs: number } | undefined;

  constructor(threshold: number) {
    this.#threshold = threshold;
  }

  get heardMs(): number {
    return Math.round(this.#nowMs);
  }

  /** Whether an utterance is under way. */
  get speaking(): boolean {
    return (this.#open?.loudMs ?? 0) >= SHORTEST_MS;
  }

  /** Takes the next frame, and returns the utterance that a pause has now ended, if any. */
  hear(pcm: Uint8Array, sampleRateHz: number): Utterance | undefined {
    const startMs = this.#nowMs;
    const frameMs = (pcm.length / 2 / sampleRateHz) * 1000;
    this.#nowMs += frameMs;
    if (energyOf(pcm) > this.#threshold) {
      this.#open ??= { startMs, endMs: startMs, loudMs: 0 };
      this.#open.endMs = this.#nowMs;
      this.#open.loudMs += frameMs;
    }
    return this.#open && this.#nowMs - this.#open.endMs >= PAUSE_MS ? this.finish() : undefined;
  }

  /** Ends the utterance in progress, for a caller who talks up to the last sample. */
  finish(): Utterance | undefined {
    const open = this.#open;
    this.#open = undefined;
    if (!open || open.loudMs < SHORTEST_MS) return undefined;
    return { startMs: Math.round(open.startMs), durationMs: Math.round(open.endMs - open.startMs) };
  }
}
