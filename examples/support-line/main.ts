// The example on its own, against the `weir dev` that runs here.
import { once } from "node:events";
import { join } from "node:path";
import { Weir } from "weir";
import { APPROVAL } from "./approve.ts";
import { takeCall } from "./call.ts";
import { STREAM } from "./call-summary.ts";
import { realTime } from "./caller.ts";
import { readRecording } from "./recording.ts";
import { Terminal } from "./terminal.ts";

const directory = import.meta.dirname;
const recording = await readRecording(process.argv[2] ?? join(directory, "call.wav"));
const terminal = new Terminal(recording);
const weir = new Weir();
try {
  await takeCall(weir, {
    directory,
    recording,
    pace: realTime(),
    report: (event) => terminal.show(event),
    async approve(run): Promise<void> {
      terminal.say("approval", "press Enter to approve");
      await once(process.stdin, "data");
      process.stdin.destroy();
      await weir.emit(STREAM, APPROVAL, { by: "me" }, { runId: run });
    },
    signal: new AbortController().signal,
  });
} finally {
  await weir.close();
}
