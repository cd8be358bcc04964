import { onAbort, type TaskGroup } from "@weir/tasks";

/** Enough for a healthy receiver to answer, and little enough for a shard to move promptly. */
const GRACE_MS = 2_000;

/** Waits for `group` to end, and aborts `calls` if it has not within the grace period of its stop. */
export async function drain(group: TaskGroup, calls: AbortController): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  onAbort(group.signal, () => {
    timer = setTimeout(() => calls.abort(), GRACE_MS);
  });
  await group.join().finally(() => clearTimeout(timer));
}
