import { Semaphore } from "@weir/tasks";
import type { Broker } from "../broker.ts";
import { append } from "../jetstream/append.ts";
import { getBatch, type ReadLimit } from "../jetstream/direct-get.ts";
import { getMessage, type StoredMessage } from "../jetstream/stored-message.ts";
import { trim } from "../jetstream/trim.ts";
import { ANY, streams, subjects } from "../layout/names.ts";
import { parseSubjectToken } from "../layout/subject-token.ts";
import { LateRepeats } from "./late-repeats.ts";
import { MAX_NAME_BYTES } from "./publish-signal.ts";

/** A run with more signal types than this is cheaper to scan for than to ask about type by type. */
const FEW_SUBJECTS = 16;
/** Over this many messages of the log, looking a run's subjects up is cheaper than a scan. */
const LONG_GAP = 2_000;
/** Reads of one connection that are at the broker at once. Thousands together would all time out. */
const MAX_READS = 32;

const readPermits = new WeakMap<Broker, Semaphore>();

export interface LoggedMessage extends StoredMessage {
  /** It is a second copy of an earlier signal, stored after the duplicate window. Nobody is to be given it. */
  repeat?: boolean;
}

/** What a stored subject says. A `stray` one names no run. */
export type LogAddress =
  | { kind: "signal"; stream: string; runId: string; type: string }
  | { kind: "start" | "bad-type"; stream: string; runId: string }
  | { kind: "stray" };

export function parseLogSubject(subject: string): LogAddress {
  const [, area, , streamToken = "", runToken = "", ...typeTokens] = subject.split(".");
  const stream = parseName([streamToken]);
  const runId = parseName([runToken]);
  if (area !== "log" || !stream || !runId) return { kind: "stray" };
  const type = parseName(typeTokens);
  if (type) return { kind: "signal", stream, runId, type };
  const published = ["weir.signal", streamToken, runToken, ...typeTokens].join(".");
  return { kind: published === subjects.startOfRun(stream, runId) ? "start" : "bad-type", stream, runId };
}

function parseName(tokens: readonly string[]): string | undefined {
  const parts = tokens.map(parseSubjectToken);
  const name = parts.join(".");
  // U+FFFD stands for bytes that were not UTF-8, which no filter that we can write would match.
  const usable = !parts.includes(undefined) && !name.includes("\uFFFD");
  return usable && Buffer.byteLength(name) <= MAX_NAME_BYTES ? name : undefined;
}

/** The header if it has the W3C form, else empty, as that standard asks. */
export function validTraceparent(header: string | null | undefined): string {
  return header && /^[\da-f]{2}-[\da-f]{32}-[\da-f]{16}-[\da-f]{2}$/.test(header) ? header : "";
}

/**
 * Reads and trims single runs in the signal log, the stream that holds every signal. It keeps no state and makes no
 * consumer, so an idle run costs nothing. All instances on one connection share a bound on concurrent reads.
 */
export class SignalLog {
  readonly #broker: Broker;

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** Makes the run exist. A second start mark, from a race, is passed over like the first. */
  async start(stream: string, runId: string): Promise<void> {
    if ((await this.lastSequence(stream, runId)) === 0)
      await append(this.#broker, subjects.startOfRun(stream, runId), new Uint8Array());
  }

  /** Of the run's newest message, or 0. The leader answers, so it covers every acknowledged publish. */
  async lastSequence(stream: string, runId: string): Promise<number> {
    const filter = subjects.signalLog(stream, runId, ANY);
    return (await getMessage(this.#broker, streams.signals, { last_by_subj: filter }))?.sequence ?? 0;
  }

  /** The last sequence of the whole log. */
  async end(): Promise<number> {
    return (await this.#broker.jsm.streams.info(streams.signals)).state.last_seq;
  }

  /** Undefined if retention has removed it. */
  message(sequence: number): Promise<LoggedMessage | undefined> {
    return getMessage(this.#broker, streams.signals, { seq: sequence });
  }

  /** The message, marked if it is a repeat. */
  async checked(message: StoredMessage, signal: AbortSignal): Promise<LoggedMessage> {
    const { subject } = message;
    // Only the subject of a signal or a start mark is sure to be a filter that matches itself alone.
    const mayRepeat = (): boolean => ["signal", "start"].includes(parseLogSubject(subject).kind);
    const repeats = LateRepeats.of(this.#broker);
    return LateRepeats.mayBeLate(message) && mayRepeat() && (await repeats.isRepeat(message, signal))
      ? { ...message, repeat: true }
      : message;
  }

  /** Removes a repeat, which would look like a signal of its own once retention has removed the first copy. */
  async removeIfRepeat(sequence: number, signal: AbortSignal): Promise<void> {
    const message = await this.message(sequence);
    if (!message || !(await this.checked(message, signal)).repeat) return;
    await this.#broker.jsm.streams.deleteMessage(streams.signals, sequence, false);
  }

  /** Removes the run's messages that come before `sequence`. */
  trim(stream: string, runId: string, sequence: number): Promise<void> {
    return trim(
      this.#broker,
      { stream: streams.signals, filter: subjects.signalLog(stream, runId, ANY) },
      sequence,
    );
  }

  async body(sequence: number): Promise<Uint8Array> {
    const message = await this.#broker.pullBudget.fetches.run(() => this.message(sequence));
    if (!message) throw new Error(`signal ${sequence} is no longer in the log`);
    return message.data;
  }

  /**
   * The run's next messages after `sequence`, with none left out. Empty only if there are no more.
   * Pass `head` if the run's newest sequence is known, which saves asking for it.
   */
  after(
    stream: string,
    runId: string,
    sequence: number,
    limit: ReadLimit,
    signal: AbortSignal,
    head?: number,
  ): Promise<LoggedMessage[]> {
    return readPermitsOf(this.#broker).run(async () => {
      signal.throwIfAborted();
      const scanFrom = (seq: number): Promise<StoredMessage[]> => {
        const query = { seq, next_by_subj: subjects.signalLog(stream, runId, ANY) };
        return getBatch(this.#broker, streams.signals, query, limit, signal);
      };
      // The broker finds a run's first message by its index.
      if (sequence === 0) return this.#checkEach(await scanFrom(1), signal);
      const last = head ?? (await this.lastSequence(stream, runId));
      if (last <= sequence) return [];
      const next =
        last - sequence > LONG_GAP ? await this.#nextByIndex(stream, runId, sequence, last) : undefined;
      if (next?.sequence === last) return this.#checkEach([next], signal);
      return this.#checkEach(await scanFrom(next?.sequence ?? sequence + 1), signal);
    });
  }

  async #checkEach(stored: readonly StoredMessage[], signal: AbortSignal): Promise<LoggedMessage[]> {
    const messages: LoggedMessage[] = [];
    for (const message of stored) messages.push(await this.checked(message, signal));
    return messages;
  }

  /**
   * The run's first message after `sequence` and up to `head`, or undefined if a scan is needed or as quick. The broker
   * finds a literal subject by its index, while for a wildcard it goes through the other runs' messages, 10 ms for 100,000.
   */
  async #nextByIndex(
    stream: string,
    runId: string,
    sequence: number,
    head: number,
  ): Promise<StoredMessage | undefined> {
    const { state } = await this.#broker.jsm.streams.info(streams.signals, {
      subjects_filter: subjects.signalLog(stream, runId, ANY),
    });
    // While there is no leader, a replica that lags may answer, and its list may lack a subject.
    if (state.last_seq < head) return undefined;
    const stored = Object.keys(state.subjects ?? {});
    if (stored.length > FEW_SUBJECTS || stored.some((subject) => /[\uFFFD*>]/.test(subject)))
      return undefined;
    let first: StoredMessage | undefined;
    for (const subject of stored) {
      const query = { seq: sequence + 1, next_by_subj: subject };
      const next = await getMessage(this.#broker, streams.signals, query);
      // A scan finds a message this near at once, as it does for a run that works through a backlog.
      if (next && next.sequence - sequence <= LONG_GAP) return undefined;
      if (next && next.sequence <= (first?.sequence ?? head)) first = next;
    }
    return first;
  }
}

function readPermitsOf(broker: Broker): Semaphore {
  const permits = readPermits.get(broker) ?? new Semaphore(MAX_READS);
  readPermits.set(broker, permits);
  return permits;
}
