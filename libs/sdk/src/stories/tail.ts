import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { backoffDelay, pause, TaskGroup } from "@weir/tasks";
import type { Connection } from "../connection.ts";
import { isPermanent, toWeirError } from "../weir-error.ts";
import type { TailEvent, TailOptions } from "./story-run.ts";

/** About half a minute of tries, which is long enough for a gateway to restart. */
const MAX_RETRIES = 40;

export async function* tailPackets(
  connection: Connection,
  name: { namespace: string; name: string },
  { step, maxPerSecond, signal }: TailOptions,
): AsyncGenerator<TailEvent> {
  // Its own signal, so that a reader that stops early ends the call.
  const call = new TaskGroup(signal);
  const client = connection.client(StoryRunService);
  // Unset until a tail has been in place: a server that was never reached is reported at once.
  let retries: number | undefined;
  try {
    for (;;) {
      try {
        const responses = client.tailPackets({ name, step, maxPerSecond }, { signal: call.signal });
        for await (const { packetJson, skipped } of responses) {
          retries = 0;
          if (skipped > 0) yield { type: "skipped", count: skipped };
          if (packetJson) yield { type: "packet", packet: JSON.parse(packetJson) };
          else if (skipped === 0) yield { type: "listening" };
        }
        return;
      } catch (thrown) {
        const error = toWeirError(thrown, connection.url);
        const givesUp = isPermanent(error) || error.code === "canceled" || call.signal.aborted;
        if (givesUp || retries === undefined || retries >= MAX_RETRIES) throw error;
        await pause(backoffDelay(retries++, { baseMs: 50, maxMs: 1_000 }), call.signal);
      }
    }
  } finally {
    call.stop();
  }
}
