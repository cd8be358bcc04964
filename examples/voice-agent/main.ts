import { Weir } from "weir";
import { llm, stt, tts, vad } from "./engrams.ts";
import { refund } from "./refund.ts";

const weir = new Weir();
await weir.apply(new URL("story.yaml", import.meta.url));
// A call has four steps, so this is ten calls.
const worker = await weir.serve([vad, stt, llm, tts, refund], { concurrency: 40 });
console.log("The agent is ready for calls.");
process.once("SIGTERM", () => worker.close().then(() => weir.close()));
