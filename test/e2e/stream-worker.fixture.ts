// A worker process whose turn never ends. Arguments: URL, token, stream.
import { once } from "node:events";
import { streamStep, Weir } from "@weir/sdk";

const [url, token, stream = ""] = process.argv.slice(2);
const weir = new Weir({ url, token });
await weir.serve([
  streamStep({
    name: "collect",
    stream,
    signals: ["item", "go", "end"],
    async run(ctx): Promise<void> {
      if (!ctx.signal) return;
      console.log("working");
      await ctx.saveCheckpoint(["stale"]);
      await once(process.stdin, "data");
    },
  }),
]);
