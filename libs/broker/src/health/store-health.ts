import { JetStreamApiCodes, JetStreamApiError, StorageType } from "@nats-io/jetstream";
import { Notifier, pause } from "@weir/tasks";
import { subjects } from "../layout/names.ts";
import { type StoredStream, streamOf } from "../layout/stream-configs.ts";
import type { ProbeConnection } from "./probe-connection.ts";
import { isFull, type Limit, limitOf, pingStream } from "./store-probes.ts";

const RECHECK_MS = 1_000;
/** How often a service with nothing to write makes sure that JetStream still runs. */
const IDLE_CHECK_MS = 5_000;
/** Fewer may be a slow answer or a short election. */
const SILENCES_TO_REPORT = 3;

/** A stream that is to be checked. */
interface Suspect {
  subject: string;
  /** Unset for the check that an idle service makes. */
  hasFailed?: boolean;
  /** The limit that refused a write, and that write's size. */
  refusal?: { limit: Limit; bytes: number };
  /** Checks in a row that got no answer. */
  silences: number;
  cause?: string;
}

/**
 * Reports a store that refuses writes to `broker.health`. A failed write makes its stream a suspect, which is
 * checked every second until it would take a write again, so the report ends without any traffic.
 */
export class StoreHealth {
  readonly #broker: ProbeConnection;
  readonly #suspects = new Map<StoredStream, Suspect>();
  readonly #changed = new Notifier();

  constructor(broker: ProbeConnection) {
    this.#broker = broker;
  }

  /** Takes note of a write that was refused or not answered. */
  failed(subject: string, bytes: number, error: unknown): void {
    const limit = limitOf(error);
    // Any other refusal, such as a lost compare-and-set, is about that write alone.
    if (!limit && error instanceof JetStreamApiError) return;
    const suspect = this.#suspect(subject);
    if (!suspect) return;
    suspect.hasFailed = true;
    if (limit) suspect.refusal = { limit, bytes };
    this.#changed.notify();
  }

  /** Waits until a write has failed whose stream is not known to work again. False if `signal` aborted first. */
  untilInDoubt(signal: AbortSignal): Promise<boolean> {
    return this.#changed.until(() => [...this.#suspects.values()].some(({ hasFailed }) => hasFailed), signal);
  }

  /** Checks the suspects until `signal` aborts. */
  async watch(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.#changed.until(() => this.#suspects.size > 0, signal, IDLE_CHECK_MS);
      if (signal.aborted) return;
      // A cluster has the quorum probe for this.
      if (!this.#broker.clustered) this.#suspect(subjects.quorumProbe);
      await Promise.all([...this.#suspects].map(([stream, suspect]) => this.#check(stream, suspect)));
      await pause(RECHECK_MS, signal);
    }
  }

  #suspect(subject: string): Suspect | undefined {
    const stream = streamOf(subject);
    if (stream && !this.#suspects.has(stream)) this.#suspects.set(stream, { subject, silences: 0 });
    return stream && this.#suspects.get(stream);
  }

  async #check(stream: StoredStream, suspect: Suspect): Promise<void> {
    const { subject, refusal } = suspect;
    try {
      await pingStream(this.#broker, subject);
      const full = refusal && (await isFull(this.#broker, refusal.limit, stream, refusal.bytes));
      suspect.silences = 0;
      this.#report(suspect, full ? describeLimit(refusal.limit, stream) : undefined);
      // A refusal that came during the check is checked in the next round.
      if (!full && suspect.refusal === refusal) this.#suspects.delete(stream);
    } catch {
      // A node of a cluster that is full gives up its streams, so the refusal says more than the silence after it.
      if (refusal) this.#report(suspect, describeLimit(refusal.limit, stream));
      else if (++suspect.silences >= SILENCES_TO_REPORT) {
        this.#report(
          suspect,
          `stream ${stream.name} answers no writes: it has no leader, or JetStream is disabled`,
        );
        if (await this.#isLost(stream)) await this.#broker.nats.reconnect();
      }
    }
  }

  /** JetStream comes back from being disabled without its memory streams. They are created after each connect. */
  async #isLost({ name, storage }: StoredStream): Promise<boolean> {
    if (storage !== StorageType.Memory) return false;
    return this.#broker.jsm.streams.info(name).then(
      () => false,
      (error: unknown) =>
        error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound,
    );
  }

  #report(suspect: Suspect, cause: string | undefined): void {
    if (cause === suspect.cause) return;
    const { health, log } = this.#broker;
    if (cause) {
      health.set(suspect, cause);
      log.error({ cause }, "the broker refuses writes");
    } else {
      health.clear(suspect);
      log.info({ was: suspect.cause }, "the broker takes writes again");
    }
    suspect.cause = cause;
  }
}

function describeLimit(limit: Limit, { name, storage }: StoredStream): string {
  const inMemory = storage === StorageType.Memory;
  if (limit === "stream") return `stream ${name} is full: make room, or raise its limit`;
  return limit === "account"
    ? `the NATS account is full: make room, or raise its ${inMemory ? "max_mem" : "max_file"}`
    : `the broker's store is full: make room, or raise its ${inMemory ? "max_memory_store" : "max_file_store"}`;
}
