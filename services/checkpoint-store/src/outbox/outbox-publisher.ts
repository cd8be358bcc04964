import { buckets, follow, isConflict, type ReplayCursor, streamOfBucket, subjects } from "@weir/broker";
import type { OutboxEntry } from "@weir/proto/weir/v1/checkpoint";
import { backoffDelay, every, messageOf, Notifier, pause, TaskGroup } from "@weir/tasks";
import { committedMs, isWithdrawn } from "@weir/turns";
import type { StoreReplica } from "../replica-context.ts";
import { runOfKey, type StoredRun } from "../runs/run-records.ts";
import { publishEntry } from "./publish-entry.ts";

const SAVE_CURSOR_EVERY_MS = 1_000;
/** How many runs may publish at once. Stalled ones, such as those that wait for a Story run, are not counted. */
const MAX_DRAINING = 512;
/**
 * How long a run may hold the replay cursor back before its record is written again. That costs a write,
 * while holding the cursor only lengthens the replay after a crash.
 */
const REWRITE_AFTER_MS = 30_000;

/** Hears when one run is written, and when its outbox has been published. */
export interface RunWatch {
  /** Waits for news since the last call. False if `signal` aborted or time ran out first. */
  next(signal: AbortSignal, timeoutMs: number): Promise<boolean>;
  close(): void;
}

/**
 * Publishes what one shard's commits left in their runs' outboxes, each run's entries in order. The bucket of
 * runs is itself a log of writes, so following it finds every entry, whoever wrote it, and no second write
 * has to mark one as published. The replay cursor stays below every record that has unpublished entries.
 * After a crash, the next owner follows the bucket from there and publishes some entries again, under the
 * same ids, so the repeats are dropped.
 */
export class OutboxPublisher {
  readonly #replica: StoreReplica;
  readonly #shard: number;
  readonly #cursor: ReplayCursor;
  readonly #startedAt = Date.now();
  /** The last revision that was looked at. */
  #readRevision: number;
  /** The newest record of each run that has entries to publish. */
  readonly #draining = new Map<string, StoredRun>();
  /** Those of them whose last try failed. */
  readonly #stalled = new Set<string>();
  /** For runs written lately: the last entry published, which a newer record may still carry. */
  readonly #published = new Map<string, { uid: string; number: bigint; revision: number }>();
  readonly #watches = new Set<{ key: string; written: boolean }>();
  readonly #changed = new Notifier();

  constructor(replica: StoreReplica, shard: number, cursor: ReplayCursor) {
    this.#replica = replica;
    this.#shard = shard;
    this.#cursor = cursor;
    this.#readRevision = cursor.sequence;
  }

  /** The entries of `stored` that are not known to be published. */
  unpublished({ key, value, revision }: StoredRun): OutboxEntry[] {
    if (revision <= this.#readRevision && !this.#draining.has(key)) return [];
    const last = this.#published.get(key);
    return last?.uid === value.uid ? value.outbox.filter(({ number }) => number > last.number) : value.outbox;
  }

  watch(key: string): RunWatch {
    const watch = { key, written: false };
    this.#watches.add(watch);
    return {
      next: async (signal, timeoutMs) => {
        const written = await this.#changed.until(() => watch.written, signal, timeoutMs);
        watch.written = false;
        return written;
      },
      close: () => void this.#watches.delete(watch),
    };
  }

  async relay(signal: AbortSignal): Promise<void> {
    const prefix = subjects.bucketKey(buckets.streamRuns, "");
    const range = {
      stream: streamOfBucket(buckets.streamRuns),
      filter: `${prefix}${this.#shard}.>`,
      from: this.#readRevision + 1,
    };
    const drains = new TaskGroup(signal);
    const hasRoom = (): boolean => this.#draining.size - this.#stalled.size < MAX_DRAINING;
    try {
      for await (const group of follow(this.#replica.broker, range, signal)) {
        // A run's newest record carries all that its earlier ones had left to publish.
        const newest = new Map(group.map((message) => [message.subject, message]));
        for (const message of newest.values()) {
          const stored = this.#replica.runs.decode(message);
          if (stored) this.#onRecord(stored, drains);
        }
        this.#readRevision = group.at(-1)?.sequence ?? this.#readRevision;
        await this.#changed.until(hasRoom, signal);
      }
    } finally {
      drains.stop();
      await drains.join();
    }
  }

  keepSavingCursor(signal: AbortSignal): Promise<void> {
    return every(SAVE_CURSOR_EVERY_MS, signal, () => {
      // This bounds `#published`. If a run is dropped too soon, an entry is only published again under the
      // same id.
      for (const [key, { revision }] of this.#published)
        if (revision <= this.#cursor.sequence && !this.#draining.has(key)) this.#published.delete(key);
      let position = this.#readRevision;
      for (const { revision } of this.#draining.values()) position = Math.min(position, revision - 1);
      return this.#cursor.raise(position);
    });
  }

  #onRecord(stored: StoredRun, drains: TaskGroup): void {
    const { key, revision } = stored;
    const published = this.#published.get(key);
    if (published) published.revision = revision;
    if (this.#draining.has(key)) {
      this.#draining.set(key, stored);
    } else if (this.unpublished(stored).length > 0) {
      this.#draining.set(key, stored);
      drains.spawn((signal) => this.#drain(key, signal));
    }
    this.#notifyWatches(key);
  }

  /** Each run has a drain of its own, so that one that cannot publish holds up no other. */
  async #drain(key: string, signal: AbortSignal): Promise<void> {
    let failures = 0;
    let rewrittenAt = performance.now();
    for (let stored = this.#draining.get(key); stored && !signal.aborted; stored = this.#draining.get(key)) {
      try {
        if (performance.now() - rewrittenAt > REWRITE_AFTER_MS) {
          rewrittenAt = performance.now();
          await this.#rewriteRecord(stored);
        }
        for (const entry of this.unpublished(stored)) {
          signal.throwIfAborted();
          await this.#publish(stored, entry, signal);
          failures = 0;
        }
        if (this.#draining.get(key) === stored) this.#draining.delete(key);
        this.#stalled.delete(key);
        this.#notifyWatches(key);
      } catch (error) {
        if (signal.aborted) return;
        const { stream, runId } = runOfKey(key);
        if (!this.#stalled.has(key))
          this.#replica.broker.log.warn(
            { stream, run: runId, cause: messageOf(error) },
            "an outbox is waiting",
          );
        this.#stalled.add(key);
        this.#changed.notify();
        await pause(backoffDelay(failures++, { baseMs: 20, maxMs: 1_000 }), signal);
      }
    }
  }

  /** One entry at a time, so that a failure cannot leave a later one ahead of an earlier one. */
  async #publish(
    { key, value, revision }: StoredRun,
    entry: OutboxEntry,
    signal: AbortSignal,
  ): Promise<void> {
    const { uid, outbox } = this.#draining.get(key)?.value ?? value;
    const source = { ...runOfKey(key), uid: value.uid, inherited: committedMs(entry) < this.#startedAt };
    if (uid !== value.uid || !isWithdrawn(entry, outbox))
      await publishEntry(this.#replica, source, entry, signal);
    this.#published.set(key, {
      uid: value.uid,
      number: entry.number,
      revision: this.#draining.get(key)?.revision ?? revision,
    });
  }

  /** Writes a waiting run's record again. It gets a new revision, so the replay cursor can pass the old one. */
  async #rewriteRecord(stored: StoredRun): Promise<void> {
    try {
      await this.#replica.runs.swap(
        stored.key,
        { ...stored.value, outbox: this.unpublished(stored) },
        stored.revision,
      );
    } catch (error) {
      if (!isConflict(error)) throw error;
    }
  }

  #notifyWatches(key: string): void {
    for (const watch of this.#watches) watch.written ||= watch.key === key;
    this.#changed.notify();
  }
}
