import { SerialQueue } from "@weir/tasks";
import { LRUCache } from "lru-cache";
import type { Broker } from "../broker.ts";
import { getBatch } from "../jetstream/direct-get.ts";
import type { StoredMessage } from "../jetstream/stored-message.ts";
import { streams } from "../layout/names.ts";
import { duplicateWindowMs } from "./duplicate-window.ts";
import { readIssuedAt, signalHeaders } from "./signal-headers.ts";

/** Half the shortest duplicate window that the broker allows. A write that was this quick needs no further look. */
const PROMPT_MS = 50;
const READ_LIMIT = { messages: 1024, bytes: 1024 * 1024 };
/** Some 30 MB. They are forgotten once no late write has come for a while. */
const REMEMBERED_IDS = 200_000;
const FORGET_AFTER_MS = 60_000;

/** The ids in a stretch of one subject's messages. Late writes come in long series, which share one pass over the log. */
interface IdIndex {
  /** Where the stretch begins, in Unix milliseconds. */
  since: number;
  /** The sequence at which it ends, or 0 before the first read. */
  until: number;
  copies: Map<string, Pick<StoredMessage, "sequence" | "time">[]>;
  reads: SerialQueue;
}

/**
 * Finds the repeats that the broker let through. The broker drops a second write of an id only inside its duplicate
 * window, and no writer can know how long its write will be held up. So each write says when it was first issued, and
 * readers check those that were stored late: such a write is a repeat if the same id was stored on its subject before
 * it.
 *
 * It caches the ids that it has read. The log alone decides, so every reader gives the same answer, also after a crash.
 */
export class LateRepeats {
  static readonly #byBroker = new WeakMap<Broker, LateRepeats>();
  readonly #broker: Broker;
  readonly #indexes = new LRUCache<string, IdIndex>({ maxSize: REMEMBERED_IDS });
  #forgetting: NodeJS.Timeout | undefined;

  private constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** All readers of a connection share one. */
  static of(broker: Broker): LateRepeats {
    const repeats = LateRepeats.#byBroker.get(broker) ?? new LateRepeats(broker);
    LateRepeats.#byBroker.set(broker, repeats);
    return repeats;
  }

  /** False for nearly every message, and quick to say so. */
  static mayBeLate({ headers, time }: StoredMessage): boolean {
    return Math.abs(time - (readIssuedAt(headers) ?? time)) > PROMPT_MS;
  }

  async isRepeat({ subject, headers, sequence, time }: StoredMessage, signal: AbortSignal): Promise<boolean> {
    const issuedAt = readIssuedAt(headers) ?? time;
    const id = headers?.get(signalHeaders.id);
    const windowMs = await duplicateWindowMs(this.#broker);
    // The other half of the window allows for a writer's clock that is ahead.
    if (!id || Math.abs(time - issuedAt) <= windowMs / 2) return false;
    // Had the write come on time, the broker would have compared it with what was stored from here on.
    const since = Math.max(0, Math.min(issuedAt, time) - windowMs);
    const index = this.#indexFor(subject, since, windowMs);
    await index.reads.run(() => this.#extend(index, subject, sequence, signal));
    this.#keep(subject, index);
    return index.copies.get(id)?.some((copy) => copy.sequence < sequence && copy.time >= since) ?? false;
  }

  #indexFor(subject: string, since: number, windowMs: number): IdIndex {
    const known = this.#indexes.get(subject);
    // A series without end must not grow its index without end, so a full one is made anew once the series has moved on.
    const outgrown = known && known.copies.size > REMEMBERED_IDS && since - known.since > 2 * windowMs;
    if (known && known.since <= since && !outgrown) return known;
    // With room to spare, because the writes of a series were not issued in exactly the order in which they are stored.
    const index = {
      since: Math.max(0, since - windowMs / 4),
      until: 0,
      copies: new Map(),
      reads: new SerialQueue(),
    };
    this.#keep(subject, index);
    return index;
  }

  async #extend(index: IdIndex, subject: string, sequence: number, signal: AbortSignal): Promise<void> {
    while (index.until < sequence) {
      signal.throwIfAborted();
      const start =
        index.until > 0 ? { seq: index.until + 1 } : { start_time: new Date(index.since).toISOString() };
      const batch = await getBatch(
        this.#broker,
        streams.signals,
        { ...start, next_by_subj: subject },
        READ_LIMIT,
        signal,
      );
      if (batch.length === 0) return;
      for (const { headers, sequence: stored, time } of batch) {
        const id = headers?.get(signalHeaders.id);
        if (id) index.copies.set(id, [...(index.copies.get(id) ?? []), { sequence: stored, time }]);
        index.until = stored;
      }
    }
  }

  #keep(subject: string, index: IdIndex): void {
    // The cache keeps the old size of a value that is set again.
    this.#indexes.delete(subject);
    this.#indexes.set(subject, index, { size: Math.min(index.copies.size + 10, REMEMBERED_IDS) });
    clearTimeout(this.#forgetting);
    this.#forgetting = setTimeout(() => this.#indexes.clear(), FORGET_AFTER_MS).unref();
  }
}
