import { Channel, messageOf } from "@weir/tasks";
import type { AudioFrame } from "../../engram/messages/message.ts";
import { WeirError } from "../../weir-error.ts";
import { FRAME_MS, FrameCutter } from "./pcm.ts";
import { Resampler } from "./resampler.ts";

/** 30 s, after which a caller that cannot send counts as gone anyway. */
const MAX_UNREAD_FRAMES = 30_000 / FRAME_MS;

const PROCESSOR = "weir-microphone";
/** Text, so that it needs no file of its own and no bundler rewrites it. It only hands the samples to the page. */
const WORKLET = `registerProcessor("${PROCESSOR}", class extends AudioWorkletProcessor {
  process([[samples]]) {
    if (samples) this.port.postMessage(samples);
    return true;
  }
});`;

export interface MicrophoneOptions {
  /** From 8000 to 48000. By default 16000. */
  sampleRateHz?: number;
  /** For `getUserMedia`, such as a `deviceId`. Echo cancellation, noise suppression and gain control are on by default. */
  constraints?: MediaTrackConstraints;
}

/**
 * Frames of 20 ms in mono PCM16. They wait for a reader for up to 30 s, and later ones are dropped until it catches up.
 * Reading throws `unavailable` if the device goes away.
 */
export interface Microphone extends AsyncIterable<AudioFrame> {
  /** To mute it, set `enabled` of its track to false. The frames then hold silence. */
  readonly stream: MediaStream;
  /** Releases the device. Reading ends after the frames that were captured. */
  close(): void;
}

/**
 * Asks for the microphone. Rejects with `permission_denied` if the user refuses, and `unavailable` if there is none.
 *
 * ```ts
 * for await (const audio of await openMicrophone()) await output.send({ audio });
 * ```
 */
export async function openMicrophone(options: MicrophoneOptions = {}): Promise<Microphone> {
  const { sampleRateHz = 16_000, constraints } = options;
  if (!Number.isInteger(sampleRateHz) || sampleRateHz < 8000 || sampleRateHz > 48_000)
    throw new WeirError(
      "invalid_argument",
      `sampleRateHz is ${sampleRateHz}; it must be from 8000 to 48000.`,
    );
  const stream = await askForStream(constraints);
  // At the device's own rate, since Firefox connects a microphone to no other.
  const context = new AudioContext();
  const frames = new Channel<AudioFrame>();
  const close = (error?: WeirError): void => {
    if (frames.closed) return;
    frames.close(error);
    for (const track of stream.getTracks()) track.stop();
    void context.close();
  };
  const resampler = new Resampler(context.sampleRate, sampleRateHz);
  const cutter = new FrameCutter(sampleRateHz);
  try {
    const capture = await createCapture(context);
    capture.port.onmessage = ({ data }: MessageEvent<Float32Array>): void => {
      for (const frame of cutter.cut(resampler.convert(data)))
        if (frames.size < MAX_UNREAD_FRAMES) frames.push(frame);
    };
    // The node is silent. Some browsers run only what leads to the destination.
    context.createMediaStreamSource(stream).connect(capture).connect(context.destination);
    void context.resume();
  } catch (error) {
    close();
    const advice = "A Content Security Policy must allow blob: in script-src.";
    throw new WeirError("failed_precondition", `Cannot capture audio (${messageOf(error)}). ${advice}`, {
      cause: error,
    });
  }
  for (const track of stream.getTracks())
    track.onended = (): void => close(new WeirError("unavailable", "The microphone was disconnected."));
  return {
    stream,
    close: () => close(),
    [Symbol.asyncIterator]: () => frames.read(new AbortController().signal),
  };
}

async function askForStream(constraints: MediaTrackConstraints | undefined): Promise<MediaStream> {
  if (!isSecureContext)
    throw new WeirError("failed_precondition", "A page gets a microphone only over https, or on localhost.");
  const audio = { channelCount: 1, echoCancellation: true, noiseSuppression: true, autoGainControl: true };
  try {
    return await navigator.mediaDevices.getUserMedia({ audio: { ...audio, ...constraints } });
  } catch (error) {
    const code =
      error instanceof Error && error.name === "NotAllowedError" ? "permission_denied" : "unavailable";
    throw new WeirError(code, `Cannot open the microphone: ${messageOf(error)}`, { cause: error });
  }
}

async function createCapture(context: AudioContext): Promise<AudioWorkletNode> {
  const url = URL.createObjectURL(new Blob([WORKLET], { type: "text/javascript" }));
  await context.audioWorklet.addModule(url).finally(() => URL.revokeObjectURL(url));
  return new AudioWorkletNode(context, PROCESSOR, { channelCount: 1, channelCountMode: "explicit" });
}
