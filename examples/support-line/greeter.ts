import type { EngramHandler } from "weir";
import { z } from "zod";
import type { Report } from "./events.ts";

const configSchema = z.object({ greeting: z.string() });

/** Greets once. The step's `if` lets in only storyrun.ready, which Weir emits once for each run. */
export function greeter(report: Report): EngramHandler {
  return async (input, _output, ctx) => {
    for await (const ready of input) {
      report({ type: "greeted", greeting: configSchema.parse(ctx.config).greeting });
      ready.done();
      return;
    }
  };
}
