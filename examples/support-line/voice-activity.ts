import { type AudioFrame, type Engram, engram } from "weir";
import { z } from "zod";
import { FRAME_MS } from "./frames.ts";
import { PAUSE_MS, type Utterance, UtteranceFinder } from "./utterances.ts";

const configSchema = z.object({ threshold: z.number() });
/** Of a longer utterance, only the last ten seconds are answered. */
const KEPT_FRAMES = 10_000 / FRAME_MS;
/** A word begins softly, before it counts as speech. */
const LEAD_MS = 100;

/** Sends one packet for each utterance, with its sound, and cuts the answer short when the caller speaks again. */
export const voiceActivity: Engram = engram({
  name: "voice-activity",
  async run(input, output, ctx): Promise<void> {
    const finder = new UtteranceFinder(configSchema.parse(ctx.config).threshold);
    const recent: AudioFrame[] = [];
    const send = async (utterance: Utterance | undefined): Promise<void> => {
      if (!utterance || !recent[0]) return;
      const frames = recent.slice(-Math.ceil((LEAD_MS + utterance.durationMs + PAUSE_MS) / FRAME_MS));
      const audio = {
        ...recent[0],
        pcm: Buffer.concat(frames.map(({ pcm }) => pcm)),
        timestampMs: utterance.startMs,
      };
      await output.send({ payload: { type: "utterance", ...utterance }, audio });
    };

    for await (const { audio, done } of input) {
      if (audio) {
        if (recent.push(audio) > KEPT_FRAMES) recent.shift();
        const wasSpeaking = finder.speaking;
        await send(finder.hear(audio.pcm, audio.sampleRateHz));
        if (finder.speaking && !wasSpeaking) await ctx.interrupt(["echo", "caller"]);
      }
      done();
    }
    // The caller has hung up, and this step can still send.
    await send(finder.finish());
    await output.send({ payload: { type: "hangup", durationMs: finder.heardMs } });
  },
});
