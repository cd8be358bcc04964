import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Weir } from "weir";
import { callSummary, STREAM } from "./call-summary.ts";
import { caller, type Pace } from "./caller.ts";
import type { Report } from "./events.ts";
import { greeter } from "./greeter.ts";
import { type HookBody, startReceiver } from "./receiver.ts";
import type { Recording } from "./recording.ts";
import { speechThreshold } from "./utterances.ts";
import { voiceActivity } from "./voice-activity.ts";

export interface Call {
  /** Holds story.yaml and hooks.yaml. */
  directory: string;
  recording: Recording;
  /** Full speed by default. */
  pace?: Pace;
  report: Report;
  /** Called when the run is suspended. It sends human.approved, or asks a person to. */
  approve(run: string): Promise<void> | void;
  signal: AbortSignal;
}

/** Takes one call from its first frame to its webhook, and returns what the webhook carried. */
export async function takeCall(weir: Weir, call: Call): Promise<HookBody> {
  const { directory, recording, pace, report, approve, signal } = call;
  const receiver = await startReceiver();
  try {
    const hooks = await readFile(join(directory, "hooks.yaml"), "utf8");
    await weir.apply([
      join(directory, "story.yaml"),
      { name: "hooks.yaml", content: hooks.replace(/RECEIVER_URL: .*/, `RECEIVER_URL: ${receiver.url}`) },
    ]);
    // The worker serves until the client is closed.
    await weir.serve([callSummary(report)]);

    const run = `call-${randomBytes(4).toString("hex")}`;
    const summary = await weir.startStream(STREAM, { runId: run });
    await weir.runStory("support-line", { name: run, inputs: { threshold: speechThreshold(recording) } });
    report({ type: "started", run });

    await Promise.all([
      weir.engram({ run, step: "caller", signal }, caller(recording, report, pace)),
      weir.engram({ run, step: "greeter", signal }, greeter(report)),
      weir.engram({ run, step: "vad", signal }, voiceActivity),
    ]);
    await summary.result({ signal });
    report({ type: "suspended" });

    await approve(run);
    const body = await receiver.bodyFor(run, signal);
    report({ type: "delivered", url: receiver.url, body });
    return body;
  } finally {
    receiver.close();
  }
}
