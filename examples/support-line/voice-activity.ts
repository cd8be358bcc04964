import type { EngramHandler } from "weir";
import { z } from "zod";
import { UtteranceFinder } from "./utterances.ts";

const configSchema = z.object({ threshold: z.number() });

/** Turns audio frames into one packet for each utterance, and passes the hangup on behind the last. */
export const voiceActivity: EngramHandler = async (input, output, ctx) => {
  const finder = new UtteranceFinder(configSchema.parse(ctx.config).threshold);
  for await (const message of input) {
    const { audio, payload } = message;
    const hungUp = payload?.type === "hangup";
    const utterance = hungUp ? finder.finish() : audio && finder.hear(audio.pcm, audio.sampleRateHz);
    if (utterance) await output.send({ payload: { type: "utterance", ...utterance } });
    if (hungUp) await output.send({ payload });
    message.done();
    if (hungUp) return;
  }
};
