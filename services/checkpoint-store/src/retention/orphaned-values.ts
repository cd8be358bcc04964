import { runOfLargeValue, shardOf } from "@weir/broker";
import { messageOf } from "@weir/tasks";
import { largeValuesOf } from "@weir/turns";
import type { RunName } from "../runs/run-records.ts";
import type { StoreShard } from "../shard-context.ts";

/** A `put` that has written nothing for this long will not go on. */
const ABANDONED_PUT_MS = 60_000;

/** Removes those of the run's `candidates` that its record does not name, and returns how many. It never throws. */
export async function removeUnusedValues(
  { broker, values, writer }: StoreShard,
  run: RunName,
  candidates: readonly { name: string }[],
): Promise<number> {
  const own = candidates.filter(({ name }) => {
    const { stream, runId } = runOfLargeValue(name);
    return stream === run.stream && runId === run.runId;
  });
  if (own.length === 0) return 0;
  let removed = 0;
  try {
    // This goes through the writer's wait queue for the run, so that no commit can start to use a value
    // between the check and the removal.
    await writer.update(run, async (record) => {
      const used = largeValuesOf(record).map(({ name }) => name);
      for (const value of own.filter(({ name }) => !used.includes(name))) {
        await values.remove(value);
        removed++;
      }
      return undefined;
    });
  } catch (error) {
    broker.log.warn({ cause: messageOf(error) }, "left a large value for the next sweep");
  }
  return removed;
}

/**
 * Removes the large values from before `cutoff` that no record names: a crash came before their commit, or
 * before the clean-up after the commit that replaced them.
 */
export async function sweepOrphanedValues(
  shard: StoreShard,
  cutoff: number,
  signal: AbortSignal,
): Promise<void> {
  const count = (removed: number): void => shard.metrics.removed.inc({ kind: "large_value" }, removed);
  for await (const value of shard.values.list()) {
    if (value.storedAt >= cutoff || signal.aborted) break;
    const run = runOfLargeValue(value.name);
    if (shardOf(run.stream, run.runId) === shard.shard) count(await removeUnusedValues(shard, run, [value]));
  }
  if (shard.shard === 0) count(await shard.values.removeUnfinished(cutoff - ABANDONED_PUT_MS));
}
