// A worker process: `tally` adds up numbers and passes them on to `audit`. It reads WEIR_URL and WEIR_TOKEN.
import { setTimeout } from "node:timers/promises";
import { type StreamStep, streamStep, Weir } from "@weir/sdk";
import { z } from "zod";

/** Long enough that a kill finds turns under way. */
const WORK_MS = 30;

interface Tally {
  total: number;
  numbers: number[];
}

function adder(name: string, stream: string, next?: string): StreamStep {
  return streamStep({
    name,
    stream,
    signals: { n: z.number(), end: z.object({}) },
    async run(ctx): Promise<void> {
      if (!ctx.signal) return;
      const { type, payload } = ctx.signal;
      const { total, numbers } = (await ctx.getCheckpoint<Tally>()) ?? { total: 0, numbers: [] };
      if (type === "n") {
        await ctx.saveCheckpoint({ total: total + payload, numbers: [...numbers, payload] });
      } else {
        await ctx.setResult({ total, numbers });
        await ctx.terminate();
      }
      if (!next) return;
      await ctx.emit(next, type, payload);
      await setTimeout(WORK_MS);
    },
  });
}

await new Weir().serve([adder("tally", "chaos", "chaos-out"), adder("audit", "chaos-out")]);
console.log("serving");
