import { timestampDate, timestampMs } from "@bufbuild/protobuf/wkt";
import { ownerOf, UnreadableDefinitionError } from "@weir/broker";
import type { Hook } from "@weir/hooks";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import { pause } from "@weir/tasks";
import { newRecord } from "../delivery/next-step.ts";
import { type HookJob, runDueHooks } from "../delivery/run-due-hooks.ts";
import { keptResponses } from "../delivery/run-responses.ts";
import type { ExecutorContext } from "../executor-context.ts";
import type { StopSignals } from "../graceful-stop.ts";
import type { DeclaredHooks } from "./applied-hooks.ts";
import type { StoredEvent } from "./event-log.ts";
import { parseEvent } from "./lifecycle-event.ts";

/**
 * How long an event whose definition cannot be unsealed waits for it to be applied again. The wait is bounded
 * because it holds the shard's cursor back, and so keeps later events from being removed.
 */
const UNREADABLE_WAIT_MS = 24 * 3_600_000;

/**
 * Runs the hooks of a Story's or stream's event to their end and saves the history record, unless the shard stops
 * first. Each round reads the definition and the record again, so a retry goes the same way whether this replica
 * waited for it or took the shard over meanwhile.
 */
export async function handleEvent(
  executor: ExecutorContext,
  stored: StoredEvent,
  stopSignals: StopSignals,
): Promise<void> {
  const { broker, log, applied, history, metrics } = executor;
  const skip = (reason: string): void => metrics.skippedEvents.inc({ reason });
  const event = parseEvent(stored.data);
  if (!event) {
    log.error({ sequence: stored.sequence }, "skipped a malformed lifecycle event");
    return skip("malformed");
  }

  while (!stopSignals.draining.aborted) {
    const [declared, earlier] = await Promise.all([applied.of(event), history.get(event)]);
    if (earlier?.value.handled) return skip("duplicate");
    if (declared instanceof UnreadableDefinitionError) {
      const deadline = Math.min(event.time ? timestampMs(event.time) : 0, Date.now()) + UNREADABLE_WAIT_MS;
      if (
        (await applied.untilReadable(event, deadline, stopSignals.draining)) ||
        stopSignals.draining.aborted
      )
        continue;
      log.error(
        { owner: ownerOf(event), run: event.run, event: event.type },
        `skipped an event: ${declared.message}`,
      );
      return skip("unreadable_definition");
    }
    if (declared === "invalid") {
      log.error({ owner: ownerOf(event) }, "skipped an event: its definition is invalid. Apply it again");
      return skip("invalid_definition");
    }
    const hooks = declared.hooks.filter(({ on }) => on.includes(event.type));
    if (hooks.length === 0 && !earlier) return skip("no_hooks");

    const before = earlier?.value ?? newRecord(event, stored.sequence);
    const job = await jobOf(executor, event, declared, hooks);
    const { record, waitMs } = await runDueHooks(executor, job, before, stopSignals);
    if (record !== before && broker.up) {
      if ((await history.save(event, record, earlier?.revision ?? 0)) === "conflict") continue;
      if (record.handled) return;
    }
    await pause(waitMs, stopSignals.draining);
  }
}

async function jobOf(
  executor: ExecutorContext,
  event: LifecycleEvent,
  declared: DeclaredHooks,
  hooks: readonly Hook[],
): Promise<HookJob> {
  let { responses, revision } = await executor.responses.get(event, declared.hooks);
  return {
    event,
    since: event.time ? timestampDate(event.time) : new Date(0),
    hooks,
    setup: { ...declared, metadata: {}, responses },
    async keepResponse(hook, response) {
      responses = keptResponses({ ...responses, [hook]: response }, declared.hooks);
      revision = await executor.responses.swap(event, responses, revision);
      return responses;
    },
  };
}
