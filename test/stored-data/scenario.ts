// What the archive's maker and its readers have in common.
import { fileURLToPath } from "node:url";
import { type Message, type StreamStep, streamStep } from "weir";

export const ARCHIVE = fileURLToPath(new URL("format-1.tar.gz", import.meta.url));
export const DEFINITIONS = fileURLToPath(new URL("definitions.yaml", import.meta.url));
export const AGENT_FILE = fileURLToPath(new URL("agent.yaml", import.meta.url));

/** Too large for a run's record, so it goes to the object store. */
export const LARGE = "large ".repeat(20_000);

export function branch(key: string, n: number): Message {
  return { payload: { n }, metadata: { "bubu.join.key": key } };
}

/** Collects each `add`, and ends with them on `finish`. It throws on `break` until it is `mended`. */
export function collector({ mended }: { mended: boolean }): StreamStep {
  return streamStep({
    name: "collect",
    stream: "orders",
    signals: ["add", "hold", "release", "break", "finish"],
    retry: { attempts: 1 },
    async run(ctx): Promise<void> {
      if (!ctx.signal) return;
      const { type, payload } = ctx.signal;
      const items = (await ctx.getCheckpoint<unknown[]>()) ?? [];
      if (type === "break" && !mended) throw new Error("not mended yet");
      if (type === "add" || type === "break") await ctx.saveCheckpoint([...items, payload]);
      if (type === "hold") await ctx.suspend("on hold", { resumeSignals: ["release"] });
      if (type === "finish") {
        await ctx.setResult(items);
        await ctx.terminate();
      }
    },
  });
}
