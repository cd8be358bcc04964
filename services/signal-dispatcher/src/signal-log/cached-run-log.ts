import { type LoggedMessage, SignalLog } from "@weir/broker";
import { Notifier } from "@weir/tasks";
import type { LogEntry } from "@weir/turns";
import type { DispatcherReplica, RunName } from "../shard-context.ts";
import { parseMessage } from "./parse-message.ts";

/** Small, because every active run has one. A run that is further behind reads the broker's log. */
const CACHE_BYTES = 64 * 1024;
const READ_LIMIT = { messages: 256, bytes: 256 * 1024 };

/**
 * One active run's part of the signal log, with its newest entries cached in memory. The cache has no gaps:
 * it holds every entry after `#cachedAfter` that the shard has read, and anything older is read from the
 * broker. It is only a copy, so a crash loses nothing.
 */
export class CachedRunLog {
  readonly run: RunName;
  /** Notified when there may be more to do. */
  readonly changed: Notifier = new Notifier();
  readonly #log: SignalLog;
  /** Every entry of the run after `#cachedAfter` that the shard has read. */
  readonly #cache: LogEntry[] = [];
  #cachedAfter: number;
  #cacheBytes = 0;
  #head = 0;

  /** The caller must `add` every entry of the run that comes after `position`. */
  constructor({ broker }: DispatcherReplica, run: RunName, position: number) {
    this.run = run;
    this.#log = new SignalLog(broker);
    this.#cachedAfter = position;
  }

  /** The sequence of the run's newest known entry. */
  get head(): number {
    return this.#head;
  }

  add(entry: LogEntry): void {
    this.#cache.push(entry);
    this.#cacheBytes += entry.bytes;
    while (this.#cacheBytes > CACHE_BYTES) {
      const oldest = this.#cache.shift() ?? entry;
      this.#cacheBytes -= oldest.bytes;
      this.#cachedAfter = oldest.sequence;
    }
    this.#raiseHead(entry.sequence);
  }

  /** Frees the cache while the run waits. Its entries will be read from the broker again. */
  dropCache(): void {
    this.#cachedAfter = this.#cache.at(-1)?.sequence ?? this.#cachedAfter;
    this.#cache.length = 0;
    this.#cacheBytes = 0;
  }

  /**
   * Asks the broker for the head. A parked run needs this, since its entries may lie below the replay cursor
   * and never be added.
   */
  async findHead(): Promise<void> {
    this.#raiseHead(await this.#log.lastSequence(this.run.stream, this.run.runId));
  }

  /** Some of the entries that follow `sequence`, without a gap. */
  async after(sequence: number, signal: AbortSignal): Promise<LogEntry[]> {
    const head = this.#head;
    if (sequence >= head) return [];
    const cached =
      sequence >= this.#cachedAfter ? this.#cache.filter((entry) => entry.sequence > sequence) : [];
    return cached.length > 0 ? cached : this.#read(sequence, head, signal);
  }

  async #read(sequence: number, head: number, signal: AbortSignal): Promise<LogEntry[]> {
    const { stream, runId } = this.run;
    const read = (): Promise<LoggedMessage[]> =>
      this.#log.after(stream, runId, sequence, READ_LIMIT, signal, head);
    let messages = await read();
    if (messages.length === 0) {
      // An empty read may come from a leader that is cut off and lacks the newest signals. Skipping signals
      // cannot be undone, so check that the log reaches the head, and read once more.
      if ((await this.#log.end()) < head) throw new Error(`the broker's log ends before signal ${head}`);
      messages = await read();
    }
    // The entries were removed from the log. An entry without a signal lets the subscription move past them.
    if (messages.length === 0) return [{ sequence: head, bytes: 0 }];
    return messages.map((message) => parseMessage(message).entry);
  }

  #raiseHead(sequence: number): void {
    this.#head = Math.max(this.#head, sequence);
    this.changed.notify();
  }
}
