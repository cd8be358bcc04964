import { type StreamStep, streamStep } from "weir";
import { z } from "zod";
import type { Report } from "./events.ts";

export const STREAM = "support-calls";

interface Tally {
  utterances: number;
  talkTimeMs: number;
  /** Known once the call has ended. */
  durationMs?: number;
}

/** Keeps count during the call, waits for a person when it ends, and returns the summary. */
export function callSummary(report: Report): StreamStep {
  return streamStep({
    name: "summary",
    stream: STREAM,
    signals: {
      "call.utterance": z.object({ startMs: z.number(), durationMs: z.number() }),
      "call.ended": z.object({ durationMs: z.number() }),
      "human.approved": z.object({ by: z.string().default("someone") }),
    },
    async run(ctx): Promise<void> {
      const { signal } = ctx;
      const tally = (await ctx.getCheckpoint<Tally>()) ?? { utterances: 0, talkTimeMs: 0 };

      if (signal?.type === "call.utterance") {
        const counted = {
          utterances: tally.utterances + 1,
          talkTimeMs: tally.talkTimeMs + signal.payload.durationMs,
        };
        await ctx.saveCheckpoint(counted);
        report({ type: "counted", utterance: signal.payload, ...counted });
      } else if (signal?.type === "call.ended") {
        await ctx.saveCheckpoint({ ...tally, durationMs: signal.payload.durationMs });
        await ctx.suspend("waiting for approval", { resumeSignals: ["human.approved"] });
      } else if (signal?.type === "human.approved" && tally.durationMs !== undefined) {
        await ctx.setResult({ ...tally, approvedBy: signal.payload.by });
        await ctx.terminate();
      }
    },
  });
}
