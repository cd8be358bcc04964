import { create, fromBinary } from "@bufbuild/protobuf";
import {
  answerCalls,
  buckets,
  follow,
  getRaw,
  HOOK_RETENTION_MS,
  keyOf,
  ownerOfSubject,
  Records,
  streams,
  subjects,
} from "@weir/broker";
import { HookCursorSchema } from "@weir/proto/weir/v1/hook_history";
import { every, TaskGroup } from "@weir/tasks";
import { serveAgents } from "./agents/serve-agents.ts";
import { removeOldEvents, type StoredEvent } from "./events/event-log.ts";
import { handleEvent } from "./events/handle-event.ts";
import { PendingEvents } from "./events/pending-events.ts";
import type { ExecutorContext } from "./executor-context.ts";
import { joinWithGrace } from "./graceful-stop.ts";
import { redriveRoute } from "./history/redrive.ts";
import { ifReadable } from "./unreadable.ts";

/**
 * The cursor is saved on a timer and not after each event. If it lags, the shard's next owner reads some handled
 * events again, and skips those that the history shows as handled.
 */
const SAVE_CURSOR_EVERY_MS = 2_000;
const CLEAN_UP_EVERY_MS = 10 * 60_000;

/**
 * Reads one shard's lifecycle events from its stored cursor on, and serves its agents and redrives. The reader only
 * hands each event to the `PendingEvents` of its Story or stream, so a slow hook never holds it up.
 */
export async function serveShard(
  executor: ExecutorContext,
  shard: number,
  signal: AbortSignal,
): Promise<void> {
  const { broker } = executor;
  const cursors = new Records(broker, buckets.hookCursors, HookCursorSchema);
  let saved = await loadCursor(executor, shard);
  let unread = saved;

  const group = new TaskGroup(signal);
  const calls = new AbortController();
  const pendingByOwner = new Map<string, PendingEvents>();
  const handle = (event: StoredEvent): Promise<void> =>
    handleEvent(executor, event, { draining: group.signal, cutOff: calls.signal });

  const pendingOf = (owner: string): PendingEvents => {
    const filter = subjects.event(shard, owner);
    const pending = pendingByOwner.get(owner) ?? new PendingEvents({ broker, filter, group, handle });
    pendingByOwner.set(owner, pending);
    return pending;
  };

  const read = async (): Promise<void> => {
    const range = { stream: streams.events, filter: subjects.event(shard), from: unread };
    for await (const events of follow(broker, range, group.signal)) {
      for (const event of events) {
        const owner = ownerOfSubject(event.subject);
        if (owner) pendingOf(owner).add(event);
        else executor.metrics.skippedEvents.inc({ reason: "malformed" });
        unread = event.sequence + 1;
      }
    }
  };

  const saveCursor = async (): Promise<void> => {
    let sequence = unread;
    for (const [owner, { oldest }] of pendingByOwner) {
      if (oldest === undefined) pendingByOwner.delete(owner);
      else sequence = Math.min(sequence, oldest);
    }
    if (sequence === saved) return;
    // This needs no compare-and-set. A late write by the shard's former owner may move the cursor back, but every
    // event before it has still been handled.
    await cursors.put(keyOf(shard), create(HookCursorSchema, { sequence: BigInt(sequence) }));
    saved = sequence;
  };

  const cleanUp = (): Promise<void> =>
    removeOldEvents(
      broker,
      shard,
      { sequence: saved, time: new Date(Date.now() - HOOK_RETENTION_MS) },
      group.signal,
    );

  group.spawn(read);
  group.spawn((running) => serveAgents(executor, shard, running));
  group.spawn((running) =>
    answerCalls(broker, [redriveRoute(executor, calls.signal)], { shard, signal: running }),
  );
  group.spawn((running) => every(SAVE_CURSOR_EVERY_MS, running, saveCursor));
  group.spawn((running) => cleanUp().then(() => every(CLEAN_UP_EVERY_MS, running, cleanUp)));
  await joinWithGrace(group, calls);
}

/** Reading from the oldest event is always safe, since the history knows the handled ones. */
async function loadCursor({ broker, reportUnreadable }: ExecutorContext, shard: number): Promise<number> {
  const stored = await getRaw(broker, buckets.hookCursors, keyOf(shard));
  if (!stored) return 1;
  const cursor = ifReadable(() => fromBinary(HookCursorSchema, stored.value));
  if (!cursor) reportUnreadable("cursor", { shard });
  return Number(cursor?.sequence ?? 1);
}
