import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, call, shardOf } from "@weir/broker";
import { type ParentRun, StoryRunPhase, StoryRunService } from "@weir/proto/weir/v1/story_run";
import { pause } from "@weir/tasks";

const POLL_MS = 1_000;

/**
 * Waits until a run's parent has ended, and says whether it succeeded. The child asks, because a parent can have more
 * children than its record could list.
 */
export async function untilParentEnds(
  broker: Broker,
  { name, uid }: ParentRun,
  signal: AbortSignal,
): Promise<{ succeeded: boolean }> {
  const shard = shardOf(name?.namespace ?? "", name?.name ?? "");
  const options = { shard, signal, deadlineMs: Number.POSITIVE_INFINITY };
  for (;;) {
    try {
      const { run } = await call(broker, StoryRunService.method.getStoryRun, { name }, options);
      if (run?.uid !== uid) return { succeeded: false };
      if (run.endTime) return { succeeded: run.phase === StoryRunPhase.SUCCEEDED };
    } catch (error) {
      if (ConnectError.from(error).code === Code.NotFound) return { succeeded: false };
      throw error;
    }
    await pause(POLL_MS, signal);
  }
}
