import { Notifier, onAbort } from "@weir/tasks";
import type { AudioFrame } from "../../engram/messages/message.ts";
import { WeirError } from "../../weir-error.ts";
import { decodePcm } from "./pcm.ts";
import { Resampler } from "./resampler.ts";

/** How much more than the jitter buffer is queued before `play` waits, for a page whose thread is busy now and then. */
const AHEAD_MS = 140;
const PCM16 = /^(|pcm|pcm16|pcm_s16le|linear16)$/i;

export interface SpeakerOptions {
  /** How long sound waits after a silence, so that a frame this late leaves no gap. From 0 to 2000, and by default 60. */
  jitterMs?: number;
}

/** A message from `input` is one. */
export interface Playable {
  /** In little-endian PCM16, at any rate. Its channels are mixed into one. */
  audio?: AudioFrame;
  /** When it aborts, this audio is dropped at once, even in mid-play. */
  signal?: AbortSignal;
}

export interface Speaker {
  /** All sound passes this node. Set its gain, or connect it to an analyser. */
  readonly volume: GainNode;
  /** How much is still to be heard. */
  readonly bufferedMs: number;
  /**
   * Queues a message's audio, if it has any, and then waits while more than about 200 ms are queued. It resolves early
   * when the message is interrupted. Throws `invalid_argument` for a codec other than PCM16.
   */
  play(message: Playable): Promise<void>;
  /** Waits until all that is queued has been played or dropped. */
  drain(): Promise<void>;
  /** Drops all that is queued. */
  clear(): void;
  /** Falls silent for good, and releases the device. */
  close(): void;
}

/**
 * Opens the default output. Call it after a click or with an open microphone, or the browser keeps it silent.
 *
 * ```ts
 * for await (const message of input) {
 *   await speaker.play(message);
 *   message.done();
 * }
 * await speaker.drain();
 * ```
 */
export function openSpeaker({ jitterMs = 60 }: SpeakerOptions = {}): Speaker {
  if (jitterMs >= 0 && jitterMs <= 2000) return new WebAudioSpeaker(jitterMs);
  throw new WeirError("invalid_argument", `jitterMs is ${jitterMs}; it must be from 0 to 2000.`);
}

/**
 * Schedules each frame on the audio clock, at the very sample where the last one ends. It holds the frames that have
 * not yet ended, so that an interrupt can stop them.
 */
class WebAudioSpeaker implements Speaker {
  readonly #context = new AudioContext();
  readonly #jitterMs: number;
  /** Each frame that is queued or playing: the sample at which it ends, and how to drop it. */
  readonly #queued = new Set<{ endsAt: number; drop(): void }>();
  readonly #changed = new Notifier();
  readonly #closed = new AbortController();
  #resampler: Resampler | undefined;

  readonly volume: GainNode = new GainNode(this.#context);

  constructor(jitterMs: number) {
    this.#jitterMs = jitterMs;
    this.volume.connect(this.#context.destination);
  }

  get bufferedMs(): number {
    const { currentTime, sampleRate } = this.#context;
    return Math.max(0, this.#endsAt() / sampleRate - currentTime) * 1000;
  }

  async play({ audio, signal }: Playable): Promise<void> {
    if (!audio || signal?.aborted || this.#closed.signal.aborted) return;
    if (!PCM16.test(audio.codec ?? ""))
      throw new WeirError("invalid_argument", `Cannot play the codec "${audio.codec}". Send pcm16.`);
    if (this.#context.state !== "running") this.#context.resume().catch(() => undefined);
    this.#schedule(audio, signal);
    const mayGoOn = (): boolean => signal?.aborted === true || this.bufferedMs <= this.#jitterMs + AHEAD_MS;
    // A long frame gives no event before its end, by when the next would be late.
    while (!mayGoOn() && !this.#closed.signal.aborted)
      await this.#changed.until(
        mayGoOn,
        this.#closed.signal,
        this.bufferedMs - this.#jitterMs - AHEAD_MS + 5,
      );
  }

  async drain(): Promise<void> {
    await this.#changed.until(() => this.#queued.size === 0, this.#closed.signal);
  }

  clear(): void {
    for (const { drop } of this.#queued) drop();
  }

  close(): void {
    if (this.#closed.signal.aborted) return;
    this.clear();
    this.#closed.abort();
    void this.#context.close();
  }

  #endsAt(): number {
    return [...this.#queued].at(-1)?.endsAt ?? 0;
  }

  #schedule(audio: AudioFrame, signal: AbortSignal | undefined): void {
    const { sampleRate, currentTime } = this.#context;
    const ranDry = this.bufferedMs === 0;
    if (ranDry || this.#resampler?.fromHz !== audio.sampleRateHz)
      this.#resampler = new Resampler(audio.sampleRateHz, sampleRate);
    const samples = this.#resampler.convert(decodePcm(audio));
    if (samples.length === 0) return;
    const buffer = new AudioBuffer({ length: samples.length, sampleRate });
    buffer.getChannelData(0).set(samples);
    const source = new AudioBufferSourceNode(this.#context, { buffer });
    const startsAt = ranDry ? Math.ceil((currentTime + this.#jitterMs / 1000) * sampleRate) : this.#endsAt();
    const drop = (): void => {
      source.stop();
      source.disconnect();
      forget?.();
      this.#queued.delete(frame);
      this.#changed.notify();
    };
    const frame = { endsAt: startsAt + samples.length, drop };
    const forget = signal && onAbort(signal, drop);
    this.#queued.add(frame);
    source.onended = drop;
    source.connect(this.volume);
    source.start(startsAt / sampleRate);
  }
}
