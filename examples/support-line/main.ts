// The example on its own, against the `weir dev --allow-origin http://127.0.0.1:7480` that runs here.
import { once } from "node:events";
import { join } from "node:path";
import { Weir } from "weir";
import { APPROVAL } from "./approve.ts";
import { playCall } from "./call.ts";
import { STREAM } from "./call-summary.ts";
import { realTime } from "./frames.ts";
import { type LineOptions, withLine } from "./line.ts";
import { startPageServer } from "./page-server.ts";
import { readRecording } from "./recording.ts";
import { Terminal } from "./terminal.ts";

const directory = import.meta.dirname;
const recording = await readRecording(process.argv[2] ?? join(directory, "call.wav"));
const terminal = new Terminal(recording);
const weir = new Weir();
const page = await startPageServer(directory, 7480);
const stopped = new AbortController();
const options: LineOptions = {
  directory,
  report: (event) => terminal.show(event),
  async approve(run): Promise<void> {
    terminal.say("approval", "press Enter to approve");
    await once(process.stdin, "data");
    await weir.emit(STREAM, APPROVAL, { by: "me" }, { runId: run });
  },
  signal: stopped.signal,
};
try {
  await withLine(weir, options, async (line) => {
    page.connectTo(line);
    terminal.say("talk", `${page.origin}/`);
    await playCall(line, recording, realTime());
    await once(process, "SIGINT");
  });
} finally {
  stopped.abort();
  process.stdin.destroy();
  page.close();
  await weir.close();
}
