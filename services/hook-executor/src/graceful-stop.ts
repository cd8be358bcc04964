import { onAbort, type TaskGroup } from "@weir/tasks";

/** Enough for a healthy receiver to answer, and little enough for a shard to move promptly. */
const GRACE_MS = 2_000;

/** A shard stops in two stages, so that a call under way can end and be recorded instead of repeated. */
export interface StopSignals {
  /** Aborts first: begin no further call. */
  draining: AbortSignal;
  /** Aborts when the grace period is over: abandon the calls under way. */
  cutOff: AbortSignal;
}

/** Waits for `group` to end, and aborts `calls` if it has not within the grace period of its stop. */
export async function joinWithGrace(group: TaskGroup, calls: AbortController): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  onAbort(group.signal, () => {
    timer = setTimeout(() => calls.abort(), GRACE_MS);
  });
  await group.join().finally(() => clearTimeout(timer));
}
