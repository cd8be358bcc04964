import { Code, ConnectError } from "@connectrpc/connect";
import type { Stored } from "@weir/broker";
import type { AgentRecord, WaitingEvent } from "@weir/proto/weir/v1/agent_record";
import { Notifier, SerialQueue } from "@weir/tasks";
import type { TextMap } from "../delivery/hook-values.ts";
import { keptResponses } from "../delivery/run-responses.ts";
import { type AgentSetup, type AgentStore, keyOfAgent, NO_SETUP } from "./agent-store.ts";
import { type IncomingEvent, isFinished, type RecordChange } from "./record-transitions.ts";

const MAX_QUEUE = 5_000;

/**
 * One agent in the memory of the replica that owns its shard: a copy of its stored record, and its unsealed hooks.
 * Every change goes through `change`, one at a time and by compare-and-set, and the copy changes only after the
 * write. If a write fails, the shard's work stops and starts again from the stored records, as it does after a
 * crash.
 *
 * The record's lease is its state: none before it registers, then `HELD`, and `RELEASED` at its end or `LOST` after
 * a silence. A lost agent may register again. It is finished once it holds no lease and has no event left.
 */
export class LiveAgent {
  readonly id: string;
  readonly store: AgentStore;
  readonly changed: Notifier = new Notifier();
  /**
   * How long the agent has made no call, counting only time in which this replica and a gateway could have taken
   * one.
   */
  silentMs = 0;
  /** How many calls for this agent are under way. It is not removed from memory while there are any. */
  calls = 0;
  /** By the name of each queued event that has been begun: whether these of its hooks have no more to do. */
  readonly progress = new Map<string, (hooks: readonly string[]) => boolean>();
  /** By the name of a queued event: the hooks that the agent has asked to have run ahead of their turn. */
  readonly overtaking = new Map<string, readonly string[]>();
  readonly #writes = new SerialQueue();
  readonly #onUncertain: (error: unknown) => void;
  #record: AgentRecord;
  #revision: number;
  #setup: AgentSetup | undefined;

  /** `onUncertain` is called when the record held here may differ from the stored one, as after a failed write. */
  constructor(
    id: string,
    store: AgentStore,
    stored: Stored<AgentRecord>,
    onUncertain: (error: unknown) => void,
  ) {
    this.id = id;
    this.store = store;
    this.#record = stored.value;
    this.#revision = stored.revision;
    this.#setup = store.setupOf(id, stored.value);
    this.#onUncertain = onUncertain;
  }

  get record(): AgentRecord {
    return this.#record;
  }

  get setup(): AgentSetup {
    return this.#setup ?? NO_SETUP;
  }

  /**
   * False if its hooks were sealed under other secrets. Such an agent is left as it is stored, so that the right secrets
   * still open it, until it registers again.
   */
  get isReadable(): boolean {
    return this.#setup !== undefined;
  }

  /** Whether another replica has written the record since this one did. */
  isStale(): Promise<boolean> {
    return this.#writes.run(() => this.#isOverwritten());
  }

  /** Stores what `decide` makes of the record, in one write. The write that ends the work also erases the secrets. */
  change(decide: (record: AgentRecord) => RecordChange): Promise<void> {
    return this.#writes.run(async () => {
      const { record, incoming = [] } = await this.#decide(decide);
      if (record === this.#record) return;
      const queue = [...record.queue, ...(await this.#queueEntries(record, incoming))];
      const finished = isFinished({ ...record, queue });
      await this.#write({ ...record, queue, sealed: finished ? new Uint8Array() : record.sealed });
    });
  }

  async keepResponses(added: TextMap): Promise<TextMap> {
    await this.change((record) => {
      const responses = keptResponses({ ...this.setup.responses, ...added }, this.setup.hooks);
      return { record: { ...record, sealed: this.store.sealSetup(this.id, { ...this.setup, responses }) } };
    });
    return this.setup.responses;
  }

  async #isOverwritten(): Promise<boolean> {
    return (await this.store.get(this.id)).revision !== this.#revision;
  }

  /**
   * Runs `decide`. If that refuses the request, nothing is written, so no compare-and-set would reveal that the
   * refusal rests on an outdated copy. The stored revision is therefore checked before the refusal is passed on.
   */
  async #decide(decide: (record: AgentRecord) => RecordChange): Promise<RecordChange> {
    try {
      return decide(this.#record);
    } catch (refusal) {
      if (!(await this.#isOverwritten())) throw refusal;
      const error = new Error(`another replica has written the record of agent ${this.id}`);
      this.#onUncertain(error);
      throw error;
    }
  }

  /**
   * Makes the queue entries for new events. An event that gives the executor nothing to do is left out, so the text
   * of activity that no hook listens to is never stored.
   */
  #queueEntries(
    { summary, queue }: AgentRecord,
    incoming: readonly IncomingEvent[],
  ): Promise<WaitingEvent[]> {
    const wanted = incoming.filter(
      ({ event: { type, results, untilHook } }) =>
        results.length > 0 ||
        untilHook !== undefined ||
        type === "post-start" ||
        summary?.hooks.some(({ on }) => on.includes(type)),
    );
    if (wanted.some(({ raised }) => !raised) && queue.length > 0 && queue.length + wanted.length > MAX_QUEUE)
      throw new ConnectError(
        `${queue.length} events of this agent wait for their hooks`,
        Code.ResourceExhausted,
      );
    if (wanted.length > MAX_QUEUE)
      throw new ConnectError(`a report holds at most ${MAX_QUEUE} events`, Code.InvalidArgument);
    return Promise.all(wanted.map((each, at) => this.store.keepEvent(this.id, each, queue.length + at)));
  }

  async #write(record: AgentRecord): Promise<void> {
    const before = this.#record;
    const lastEvent = isFinished(record) ? await this.store.lastSeparateEvent(this.id) : 0;
    try {
      this.#revision = await this.store.records.swap(keyOfAgent(this.id), record, this.#revision);
    } catch (error) {
      this.#onUncertain(error);
      throw error;
    }
    if (record.sealed !== before.sealed) this.#setup = this.store.setupOf(this.id, record);
    this.#record = record;
    this.changed.notify();
    if (isFinished(record)) return this.store.eraseEvents(this.id, lastEvent);
    const remaining = separateEventNames(record);
    for (const name of separateEventNames(before)) {
      if (!remaining.has(name)) await this.store.eraseEvent(this.id, name);
    }
  }
}

/** The names of the events that a record refers to, but that are stored separately in the bucket of agent events. */
function separateEventNames({ queue, debounced }: AgentRecord): Set<string> {
  const entries = [...queue, ...debounced.flatMap(({ latest, sending }) => [latest, sending])];
  return new Set(entries.flatMap((entry) => (entry?.sealed.length === 0 ? [entry.name] : [])));
}
