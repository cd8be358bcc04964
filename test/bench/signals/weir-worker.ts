// The counter as a stream step, in a process of its own.
import { streamStep, Weir } from "weir";
import { z } from "zod";
import { fatalOrderCheck } from "./order.ts";

const checkOrder = fatalOrderCheck();

await new Weir().serve([
  streamStep({
    name: "count",
    stream: "bench",
    signals: { add: z.object({ sender: z.number(), number: z.number() }) },
    async run(ctx): Promise<void> {
      if (!ctx.signal) return;
      checkOrder(ctx.signal.runId, ctx.signal.payload);
      await ctx.saveCheckpoint(((await ctx.getCheckpoint<number>()) ?? 0) + 1);
    },
  }),
]);
console.log("ready");
