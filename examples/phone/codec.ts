import libsamplerate from "@alexanderolsen/libsamplerate-js";
import type { AudioFrame } from "weir";
import { mulaw } from "x-law";

const PHONE_HZ = 8_000;
/** What speech models expect. */
const STORY_HZ = 16_000;

export interface Codec {
  decode(bytes: Uint8Array): AudioFrame;
  /** Takes mono 16-bit audio at any rate. */
  encode(frame: AudioFrame): Uint8Array;
}

/** Converts between the phone's mu-law and a Story's frames. Resamplers keep state, so each call has its own. */
export async function openCodec(): Promise<Codec> {
  const up = await libsamplerate.create(1, PHONE_HZ, STORY_HZ);
  const down = await libsamplerate.create(1, STORY_HZ, PHONE_HZ);
  return {
    decode(bytes) {
      const samples = toIntegers(up.full(toFloats(mulaw.decode(bytes))));
      return { pcm: new Uint8Array(samples.buffer), sampleRateHz: STORY_HZ, channels: 1, codec: "pcm16" };
    },
    encode({ pcm, sampleRateHz, channels }) {
      if (channels !== 1) throw new Error(`A phone plays one channel, and the Story sent ${channels}.`);
      if (down.inputSampleRate !== sampleRateHz) down.inputSampleRate = sampleRateHz;
      // A copy, since the bytes may start at an odd address.
      const samples = new Int16Array(new Uint8Array(pcm).buffer, 0, pcm.length >> 1);
      return mulaw.encode(toIntegers(down.full(toFloats(samples))));
    },
  };
}

function toFloats(samples: Int16Array): Float32Array {
  return Float32Array.from(samples, (sample) => sample / 32_768);
}

function toIntegers(samples: Float32Array): Int16Array<ArrayBuffer> {
  return Int16Array.from(samples, (sample) =>
    Math.max(-32_768, Math.min(32_767, Math.round(sample * 32_768))),
  );
}
