import { readFile } from "node:fs/promises";
import { FrameProcessor, type FrameProcessorEvent } from "@ricky0123/vad-web/dist/frame-processor.js";
import { Message } from "@ricky0123/vad-web/dist/messages.js";
import { Silero } from "@ricky0123/vad-web/dist/models/silero.js";
import { encodeWAV } from "@ricky0123/vad-web/dist/utils.js";
import * as ort from "onnxruntime-web";
import type { AudioFrame, InboundMessage } from "weir";

export type Speech = { type: "started" } | { type: "ended"; wav: Uint8Array };

/** Silero judges 512 samples at 16 kHz at a time. */
const RATE_HZ = 16_000;
const WINDOW = 512;
const WINDOW_MS = (1000 * WINDOW) / RATE_HZ;
/** A longer utterance is cut in two, so that a voice that never pauses cannot fill the memory. */
const LONGEST_MS = 30_000;

const TUNING = {
  positiveSpeechThreshold: 0.5,
  negativeSpeechThreshold: 0.35,
  /** A shorter sound, such as a cough, is not speech and interrupts nothing. */
  minSpeechMs: 200,
  /** The pause that ends an utterance. */
  redemptionMs: 600,
  preSpeechPadMs: 300,
  submitUserSpeechOnPause: false,
};

// The model is too small to gain from threads. All calls share it, and each has its own state.
ort.env.wasm.numThreads = 1;
const weights = new URL(import.meta.resolve("@ricky0123/vad-web/dist/silero_vad_v6.onnx"));
const session = await ort.InferenceSession.create(await readFile(weights));

/** Finds the utterances in a caller's audio. One that a hang-up cuts short still ends. */
export async function* speechIn(input: AsyncIterable<InboundMessage>): AsyncGenerator<Speech> {
  const state = new ort.Tensor("float32", new Float32Array(256), [2, 1, 128]);
  const model = new Silero(session, state, new ort.Tensor("int64", [BigInt(RATE_HZ)]), ort);
  const detector = new FrameProcessor(model.process, model.reset_state, TUNING, WINDOW_MS);
  const found: Speech[] = [];
  const note = (event: FrameProcessorEvent): void => {
    if (event.msg === Message.SpeechRealStart) found.push({ type: "started" });
    if (event.msg === Message.SpeechEnd)
      found.push({ type: "ended", wav: new Uint8Array(encodeWAV(event.audio, 1, RATE_HZ, 1, 16)) });
  };
  detector.resume();

  const window = new Float32Array(WINDOW);
  let filled = 0;
  for await (const message of input) {
    for (const sample of message.audio ? samplesOf(message.audio) : []) {
      window[filled++] = sample / 32_768;
      if (filled < WINDOW) continue;
      filled = 0;
      await detector.process(window.slice(), note);
      if (detector.audioBuffer.length * WINDOW_MS > LONGEST_MS) detector.endSegment(note);
    }
    yield* found.splice(0);
    message.done();
  }
  detector.endSegment(note);
  yield* found;
}

function samplesOf({ pcm, sampleRateHz, channels }: AudioFrame): Int16Array {
  if (sampleRateHz !== RATE_HZ || channels !== 1)
    throw new Error(`The caller must send mono at ${RATE_HZ} Hz, not ${channels} × ${sampleRateHz} Hz.`);
  // A copy, since the bytes may start at an odd address.
  return new Int16Array(new Uint8Array(pcm).buffer, 0, pcm.length >> 1);
}
