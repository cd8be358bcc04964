import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { StoryRun, Weir } from "weir";
import { callSummary, STREAM } from "./call-summary.ts";
import { echo } from "./echo.ts";
import type { Report } from "./events.ts";
import { greeter } from "./greeter.ts";
import { type HookBody, startReceiver } from "./receiver.ts";
import { voiceActivity } from "./voice-activity.ts";

export interface LineOptions {
  /** Holds story.yaml and hooks.yaml. */
  directory: string;
  report: Report;
  /** Called when a call's summary is suspended. It sends human.approved, or asks a person to. */
  approve(run: string): Promise<void> | void;
  signal: AbortSignal;
}

export interface Line extends LineOptions {
  weir: Weir;
  /** Starts a run that waits for its caller. Sound with more energy than `threshold` is speech. */
  startCall(threshold: number): Promise<StoryRun>;
  /** Follows a call from its end, through the approval, to its webhook, and returns what that carried. */
  followUp(run: string): Promise<HookBody>;
}

/** Takes any number of calls for as long as `work` lasts. One worker serves every step but the caller. */
export async function withLine<T>(
  weir: Weir,
  options: LineOptions,
  work: (line: Line) => Promise<T>,
): Promise<T> {
  const { directory, report, approve, signal } = options;
  const receiver = await startReceiver();
  try {
    const hooks = await readFile(join(directory, "hooks.yaml"), "utf8");
    await weir.apply([
      join(directory, "story.yaml"),
      { name: "hooks.yaml", content: hooks.replace(/RECEIVER_URL: .*/, `RECEIVER_URL: ${receiver.url}`) },
    ]);
    // The worker serves until the client is closed.
    await weir.serve([greeter(report), voiceActivity, echo, callSummary(report)]);
    return await work({
      ...options,
      weir,
      async startCall(threshold): Promise<StoryRun> {
        const name = `call-${randomBytes(4).toString("hex")}`;
        await weir.startStream(STREAM, { runId: name });
        return weir.runStory("support-line", { name, inputs: { threshold } });
      },
      async followUp(run): Promise<HookBody> {
        await weir.streamRun(STREAM, run).result({ signal });
        report({ type: "suspended" });
        await approve(run);
        const body = await receiver.bodyFor(run, signal);
        report({ type: "delivered", url: receiver.url, body });
        return body;
      },
    });
  } finally {
    receiver.close();
  }
}
