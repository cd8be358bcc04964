import { FRAME_MS, framesOf, type Pace } from "./frames.ts";
import type { Line } from "./line.ts";
import type { HookBody } from "./receiver.ts";
import type { Recording } from "./recording.ts";
import { speechThreshold } from "./utterances.ts";

/** Calls the line with a recording, at full speed by default, and follows the call to its webhook. */
export async function playCall(line: Line, recording: Recording, pace?: Pace): Promise<HookBody> {
  const { weir, report, signal } = line;
  const { sampleRateHz, durationMs } = recording;
  const { name: run } = await line.startCall(speechThreshold(recording));
  report({ type: "started", run });

  await weir.engram({ run, step: "caller", signal }, async (input, output) => {
    // The greeting comes when everyone is on the line.
    (await input[Symbol.asyncIterator]().next()).value?.done();
    const talk = async (): Promise<void> => {
      for (const { atMs, pcm } of framesOf(recording)) {
        await pace?.(atMs);
        signal.throwIfAborted();
        await output.send({ audio: { pcm, sampleRateHz, channels: 1, codec: "pcm16", timestampMs: atMs } });
        report({ type: "streamed", untilMs: Math.min(atMs + FRAME_MS, durationMs) });
      }
      await output.end();
    };
    const ignoreAnswers = async (): Promise<void> => {
      for await (const answer of input) answer.done();
    };
    await Promise.all([talk(), ignoreAnswers()]);
  });
  return line.followUp(run);
}
