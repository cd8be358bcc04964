import { type AudioFrame, type Engram, engram } from "weir";
import { framesOf } from "./frames.ts";

const CHIME = { hz: 880, seconds: 0.3, level: 6000 };

/** Stands in for a model and a voice: it answers each utterance with a chime, and then the caller's own words. */
export const echo: Engram = engram({
  name: "echo",
  async run(input, output): Promise<void> {
    for await (const { audio, signal, done } of input) {
      if (audio && !signal.aborted) {
        const { sampleRateHz } = audio;
        const samples = afterChime(audio);
        await output.send({
          payload: { type: "answer", durationMs: (samples.length * 1000) / sampleRateHz },
        });
        // Far faster than it is heard, as a real voice is made. An interrupt discards what then waits for the caller.
        for (const { pcm } of framesOf({ samples, sampleRateHz })) {
          if (signal.aborted) break;
          await output.send({ audio: { pcm, sampleRateHz, channels: 1, codec: "pcm16" } });
        }
      }
      done();
    }
  },
});

function afterChime({ pcm, sampleRateHz }: AudioFrame): Int16Array {
  const length = Math.round(CHIME.seconds * sampleRateHz);
  const samples = new Int16Array(length + Math.floor(pcm.length / 2));
  for (let index = 0; index < length; index++)
    samples[index] =
      CHIME.level * (1 - index / length) * Math.sin((2 * Math.PI * CHIME.hz * index) / sampleRateHz);
  samples.set(new Int16Array(pcm.buffer, pcm.byteOffset, samples.length - length), length);
  return samples;
}
