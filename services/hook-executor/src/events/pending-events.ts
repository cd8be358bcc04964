import { type Broker, replay, streams } from "@weir/broker";
import type { TaskGroup } from "@weir/tasks";
import { nextOfRun, type StoredEvent } from "./event-log.ts";

/**
 * How many of an owner's runs are handled at once in one shard. Over 16 shards, that is at most 512 calls at once.
 */
export const MAX_RUNS = 32;
/**
 * How many events wait in memory for a run to finish. Later ones are read from the broker again when there is
 * space.
 */
export const MAX_WAITING = 512;
const MAX_WAITING_BYTES = 1024 * 1024;

export interface PendingEventsOptions {
  broker: Broker;
  /** Matches the owner's events in this shard. */
  filter: string;
  group: TaskGroup;
  /** Returns once the event is handled, or the group has stopped. */
  handle(event: StoredEvent): Promise<void>;
}

/**
 * A run that is being handled: the sequences of its current event and of the newest one seen. Its events after the
 * current one are not kept in memory, and are read from the broker one by one.
 */
interface ActiveRun {
  current: number;
  newest: number;
}

/** The sequences, both included, of events that did not fit in memory and have to be read from the broker again. */
interface Overflow {
  from: number;
  to: number;
  state: "waiting" | "rereading";
}

/**
 * The unhandled events of one owner (a Story or a stream) in one shard. Up to `MAX_RUNS` runs are handled at once,
 * and each run's events in order. Memory stays bounded: once the wait queue is full, only the range of the later
 * events is noted, and they are read from the broker again when the queue has emptied.
 *
 * Nothing here is stored. The shard's cursor never passes `oldest`, so after a crash every unhandled event is read
 * again.
 */
export class PendingEvents {
  readonly #options: PendingEventsOptions;
  /** By subject. */
  readonly #runs = new Map<string, ActiveRun>();
  readonly #waiting: StoredEvent[] = [];
  #waitingBytes = 0;
  #overflow: Overflow | undefined;

  constructor(options: PendingEventsOptions) {
    this.#options = options;
  }

  /** No event before this sequence is unhandled. Undefined if none is. */
  get oldest(): number | undefined {
    const underWay = [...this.#runs.values()].map(({ current }) => current);
    // A run under way may have gone past events of other runs that still wait.
    const waiting = this.#waiting[0]?.sequence ?? this.#overflow?.from;
    if (waiting === undefined) return underWay.length > 0 ? Math.min(...underWay) : undefined;
    return Math.min(waiting, ...underWay);
  }

  /** Takes the owner's next event. */
  add(event: StoredEvent): void {
    if (this.#overflow) this.#overflow.to = event.sequence;
    else if (this.#isFull()) this.#overflow = { from: event.sequence, to: event.sequence, state: "waiting" };
    else this.#keep(event);
    this.#advance();
  }

  #isFull(): boolean {
    return this.#waiting.length >= MAX_WAITING || this.#waitingBytes >= MAX_WAITING_BYTES;
  }

  #keep({ subject, sequence, data }: StoredEvent): void {
    // A copy, because the original is a view that keeps a whole network read alive.
    this.#waiting.push({ subject, sequence, data: new Uint8Array(data) });
    this.#waitingBytes += data.length;
  }

  #advance(): void {
    const { group } = this.#options;
    if (group.signal.aborted) return;
    while (this.#waiting[0] && this.#admit(this.#waiting[0])) {
      this.#waitingBytes -= this.#waiting.shift()?.data.length ?? 0;
    }
    const overflow = this.#overflow;
    if (overflow?.state === "waiting" && this.#waiting.length === 0) {
      overflow.state = "rereading";
      group.spawn((signal) => this.#reread(overflow, signal));
    }
  }

  /** Hands `event` to its run, and starts that run if need be. False if `MAX_RUNS` other runs are under way. */
  #admit(event: StoredEvent): boolean {
    const underWay = this.#runs.get(event.subject);
    if (underWay) {
      underWay.newest = event.sequence;
      return true;
    }
    if (this.#runs.size >= MAX_RUNS) return false;
    const run = { current: event.sequence, newest: event.sequence };
    this.#runs.set(event.subject, run);
    this.#options.group.spawn((signal) => this.#handleRun(run, event, signal));
    return true;
  }

  async #handleRun(run: ActiveRun, first: StoredEvent, signal: AbortSignal): Promise<void> {
    const { broker, handle } = this.#options;
    let event = first;
    await handle(event);
    while (!signal.aborted && run.current < run.newest) {
      event = await nextOfRun(broker, event);
      run.current = event.sequence;
      await handle(event);
    }
    if (signal.aborted) return;
    this.#runs.delete(event.subject);
    this.#advance();
  }

  async #reread(overflow: Overflow, signal: AbortSignal): Promise<void> {
    const { broker, filter } = this.#options;
    const { from } = overflow;
    for await (const event of replay(broker, { stream: streams.events, filter, from }, signal)) {
      // An event beyond the range has not reached `add` yet. Keeping it here too would queue it twice.
      if (event.sequence > overflow.to || this.#isFull()) break;
      this.#keep(event);
      overflow.from = event.sequence + 1;
    }
    if (overflow.from === from) throw new Error(`event ${from} on ${filter} is gone`);
    if (overflow.from > overflow.to) this.#overflow = undefined;
    else overflow.state = "waiting";
    this.#advance();
  }
}
