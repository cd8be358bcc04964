import { setTimeout as sleep } from "node:timers/promises";
import type { EngramHandler } from "weir";
import type { Report } from "./events.ts";
import { FRAME_MS, framesOf } from "./frames.ts";
import type { Recording } from "./recording.ts";

/** Resolves when the frame at this point of the recording is due. */
export type Pace = (atMs: number) => Promise<void>;

/** The pace of a live call. */
export function realTime(): Pace {
  let startedAt: number | undefined;
  return (atMs) => {
    startedAt ??= performance.now();
    return sleep(Math.max(0, startedAt + atMs - performance.now()));
  };
}

/** Plays the recording into the Story once everyone is on the line, then hangs up. */
export function caller(recording: Recording, report: Report, pace?: Pace): EngramHandler {
  const { sampleRateHz, durationMs } = recording;
  return async (input, output, ctx) => {
    // The step's `if` lets in only storyrun.ready.
    for await (const ready of input) {
      ready.done();
      for (const { atMs, pcm } of framesOf(recording)) {
        await pace?.(atMs);
        ctx.signal.throwIfAborted();
        await output.send({ audio: { pcm, sampleRateHz, channels: 1, codec: "pcm16", timestampMs: atMs } });
        report({ type: "streamed", untilMs: Math.min(atMs + FRAME_MS, durationMs) });
      }
      await output.send({ payload: { type: "hangup", durationMs } });
      return;
    }
  };
}
