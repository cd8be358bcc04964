import { fromBinary } from "@bufbuild/protobuf";
import { type Broker, buckets, type Floor, follow, streamOfBucket, subjects } from "@weir/broker";
import { type OutboxEntry, StreamRunRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import { every, Notifier } from "@weir/tasks";
import { publishEntry } from "./outbox-entry.ts";
import { runOfKey, type StoredRun } from "./run-records.ts";

const FLOOR_EVERY_MS = 1_000;

/** Hears of writes to one run, each once its outbox is published. */
export interface RunWatch {
  /** Waits for a write since the last call. False if `signal` aborted or time ran out first. */
  next(signal: AbortSignal, timeoutMs: number): Promise<boolean>;
  close(): void;
}

/**
 * Publishes what one shard's commits left in their outboxes. The bucket is itself a log of writes,
 * so following it from a floor finds every unpublished entry, whoever wrote it, with no second write.
 */
export class Outbox {
  readonly #broker: Broker;
  readonly #shard: number;
  readonly #floor: Floor;
  /** Every record up to this revision has had its outbox published. */
  #position: number;
  /** For runs written lately: the last entry published, which a newer record may still carry. */
  readonly #published = new Map<string, { uid: string; number: bigint; revision: number }>();
  readonly #watches = new Set<{ key: string; written: boolean }>();
  readonly #changed = new Notifier();

  constructor(broker: Broker, shard: number, floor: Floor) {
    this.#broker = broker;
    this.#shard = shard;
    this.#floor = floor;
    this.#position = floor.sequence;
  }

  /** The entries of `stored` that are not known to be published. */
  unpublished({ key, value, revision }: StoredRun): OutboxEntry[] {
    if (revision <= this.#position) return [];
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
      from: this.#position + 1,
    };
    for await (const group of follow(this.#broker, range, signal)) {
      // A run's newest record carries all that its earlier ones had left to publish.
      const newest = new Map(group.map((message) => [message.subject.slice(prefix.length), message]));
      await Promise.all(
        [...newest].map(([key, { data, sequence }]) =>
          this.#publish({ key, value: fromBinary(StreamRunRecordSchema, data), revision: sequence }, signal),
        ),
      );
      this.#position = group.at(-1)?.sequence ?? this.#position;
      for (const watch of this.#watches) watch.written ||= newest.has(watch.key);
      this.#changed.notify();
    }
  }

  keepFloor(signal: AbortSignal): Promise<void> {
    return every(FLOOR_EVERY_MS, signal, () => {
      // Forgetting too soon only repeats a publish, which is dropped by its id.
      for (const [key, { revision }] of this.#published)
        if (revision <= this.#floor.sequence) this.#published.delete(key);
      return this.#floor.raise(this.#position);
    });
  }

  /** One entry at a time, so that a failure cannot leave a later emit ahead of an earlier one. */
  async #publish(stored: StoredRun, signal: AbortSignal): Promise<void> {
    const { key, value, revision } = stored;
    for (const entry of this.unpublished(stored)) {
      signal.throwIfAborted();
      await publishEntry(this.#broker, runOfKey(key).runId, value.uid, entry, signal);
      this.#published.set(key, { uid: value.uid, number: entry.number, revision });
    }
  }
}
