// A worker process that stops itself in mid-turn, and finishes the turn on SIGCONT. It reads WEIR_URL and WEIR_TOKEN.
import { streamStep, Weir } from "@weir/sdk";

const weir = new Weir();
await weir.serve([
  streamStep({
    name: "relay",
    stream: "paused",
    signals: ["n", "end"],
    async run(ctx): Promise<void> {
      if (!ctx.signal) return;
      await new Promise((written) => process.stdout.write("stopping\n", written));
      process.kill(process.pid, "SIGSTOP");
      await ctx.saveCheckpoint(["stale"]);
      await ctx.setResult("stale");
      await ctx.emit("paused-out", "n", "stale");
      await ctx.terminate();
      console.log("finished");
    },
  }),
]);
process.once("SIGTERM", () => weir.close());
