import { type Engram, engram } from "weir";
import { z } from "zod";
import type { Report } from "./events.ts";

const configSchema = z.object({ greeting: z.string() });

/** Greets once. The step's `if` lets in only storyrun.ready, which Weir emits once for each run. */
export function greeter(report: Report): Engram {
  return engram({
    name: "greeter",
    async run(input, output, ctx): Promise<void> {
      const { greeting } = configSchema.parse(ctx.config);
      for await (const ready of input) {
        report({ type: "greeted", greeting });
        await output.send({ payload: { type: "greeting", text: greeting }, interruptible: false });
        ready.done();
        return;
      }
    },
  });
}
