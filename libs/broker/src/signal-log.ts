import { DirectMsgHeaders } from "@nats-io/jetstream";
import { createInbox, type Msg, type MsgHdrs } from "@nats-io/transport-node";
import { Notifier } from "@weir/tasks";
import type { Broker } from "./broker.ts";
import { lastMessage } from "./last-message.ts";
import { ANY, REPLY_PREFIX, streams, subjects } from "./names.ts";
import { MAX_NAME_BYTES } from "./publish-signal.ts";
import type { StreamMessage } from "./pull.ts";
import { parseSubjectToken } from "./token.ts";
import { trim } from "./trim.ts";

const READ_TIMEOUT_MS = 3_000;
/** A run with more signal types than this is cheaper to scan for than to ask about type by type. */
const FEW_SUBJECTS = 16;

export type LoggedMessage = Pick<StreamMessage, "subject" | "data" | "headers" | "sequence" | "time">;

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

/** Single runs in the signal log, read without a consumer. */
export class SignalLog {
  readonly #broker: Broker;

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** Makes the run exist. A second start mark, from a race, is passed over like the first. */
  async start(stream: string, runId: string): Promise<void> {
    if ((await this.lastSequence(stream, runId)) === 0)
      await this.#broker.js.publish(subjects.startOfRun(stream, runId));
  }

  /** Of the run's newest message, or 0. The leader answers, so it covers every acknowledged publish. */
  async lastSequence(stream: string, runId: string): Promise<number> {
    const filter = subjects.signalLog(stream, runId, ANY);
    return (await lastMessage(this.#broker, streams.signals, filter))?.sequence ?? 0;
  }

  /** Undefined if retention has removed it. */
  async message(sequence: number): Promise<LoggedMessage | undefined> {
    const message = await this.#broker.jsm.streams.getMessage(streams.signals, { seq: sequence });
    if (!message) return undefined;
    const { subject, data, header, time } = message;
    return { subject, data, headers: header, sequence, time: time.getTime() };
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
    const message = await this.#broker.jsm.streams.getMessage(streams.signals, { seq: sequence });
    if (!message) throw new Error(`signal ${sequence} is no longer in the log`);
    return message.data;
  }

  /** The run's next messages after `sequence`, with none left out. Empty only if there are no more. */
  async after(
    stream: string,
    runId: string,
    sequence: number,
    limit: { messages: number; bytes: number },
    signal: AbortSignal,
  ): Promise<LoggedMessage[]> {
    const query = { seq: sequence + 1, next_by_subj: subjects.signalLog(stream, runId, ANY) };
    const batch = await this.#direct({ ...query, batch: limit.messages, max_bytes: limit.bytes }, signal);
    if (batch.length > 0) return batch;
    // The replica that answered may lag, so only the leader is believed when it says that there is nothing.
    const next = await this.#broker.jsm.streams.getMessage(streams.signals, query);
    if (!next) return [];
    const { subject, data, header, seq, time } = next;
    return [{ subject, data, headers: header, sequence: seq, time: time.getTime() }];
  }

  /**
   * True only if the run has no message after `sequence` and up to `until`. The broker finds a literal subject by its
   * index, while for the wildcard of `after` it goes through the other runs' messages, 10 ms for 100,000.
   */
  async isQuiet(stream: string, runId: string, sequence: number, until: number): Promise<boolean> {
    const { streams: api } = this.#broker.jsm;
    const { state } = await api.info(streams.signals, {
      subjects_filter: subjects.signalLog(stream, runId, ANY),
    });
    // While there is no leader, a replica that lags may answer, and its list may lack a subject.
    if (state.last_seq < until) return false;
    const stored = Object.keys(state.subjects ?? {});
    if (stored.length > FEW_SUBJECTS || stored.some((subject) => subject.includes("\uFFFD"))) return false;
    for (const subject of stored) {
      const query = { seq: sequence + 1, next_by_subj: subject };
      const next = await api.getMessage(streams.signals, query);
      if (next && next.seq <= until) return false;
    }
    return true;
  }

  /** The client's own `getBatch` never unsubscribes, and waits for ever on a batch that is cut short. */
  async #direct(request: object, signal: AbortSignal): Promise<LoggedMessage[]> {
    const reply = createInbox(REPLY_PREFIX);
    const changed = new Notifier();
    const messages: LoggedMessage[] = [];
    let ended = false;
    const subscription = this.#broker.nats.subscribe(reply, {
      callback: (error, message) => {
        if (!error && message.headers?.code === 0) messages.push(fromDirect(message, message.headers));
        else ended = true;
        changed.notify();
      },
    });
    try {
      this.#broker.nats.publish(subjects.directGet(streams.signals), JSON.stringify(request), { reply });
      await changed.until(() => ended, signal, READ_TIMEOUT_MS);
      return messages;
    } finally {
      subscription.unsubscribe();
    }
  }
}

/** The broker's headers come last, after any of the same name from the publisher. */
function fromDirect({ data }: Msg, headers: MsgHdrs): LoggedMessage {
  return {
    subject: headers.last(DirectMsgHeaders.Subject),
    data,
    headers,
    sequence: Number(headers.last(DirectMsgHeaders.Sequence)),
    time: Date.parse(headers.last(DirectMsgHeaders.TimeStamp)),
  };
}
