import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { timestampFromMs, timestampMs } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { headers, type MsgHdrs } from "@nats-io/transport-node";
import { type TimerRecord, TimerRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import type { Emit } from "@weir/proto/weir/v1/stream";
import { messageOf } from "@weir/tasks";
import type { Broker } from "../broker.ts";
import { limitOf } from "../health/store-probes.ts";
import { type AppendOptions, append } from "../jetstream/append.ts";
import { getMessage, type StoredMessage } from "../jetstream/stored-message.ts";
import { ANY, streams, subjects } from "../layout/names.ts";
import { isConflict } from "../records/records.ts";
import { shardOf } from "../shards/shard.ts";
import { duplicateWindowMs } from "./duplicate-window.ts";
import { checkSignal, type OutgoingSignal } from "./publish-signal.ts";
import { validTraceparent } from "./signal-log.ts";

/** Ten years: far inside the dates that the broker can hold. */
const MAX_DELAY_MS = 3650 * 24 * 3_600_000;
/** The mark of a timer that was cancelled or has fired outlasts an outage, after which an outbox may set the timer a second time. */
const MARK_TTL = "168h";

export interface TimerName {
  stream: string;
  runId: string;
  id: string;
}

/** What stays the same on every try at one write. */
export interface Write {
  /** Deduplicates. It is also the id that steps see, unless the sender chose one. */
  token: string;
  /** When the first try began, in Unix milliseconds. */
  issuedAt: number;
  /** A former process may have made a try, so this one must not undo what came in between. */
  inherited?: boolean;
}

export interface Origin extends Write {
  sourceRunId: string;
  /** The namespace that the signal belongs to, if any. */
  namespace?: string;
}

export function outgoingOf(emit: Emit, { token, issuedAt, sourceRunId, namespace }: Origin): OutgoingSignal {
  const { stream, runId, type, payloadJson, metadata } = emit;
  const traceparent = validTraceparent(emit.traceparent);
  return {
    id: token,
    issuedAt,
    shownId: emit.id,
    stream,
    runId,
    type,
    payload: payloadJson,
    metadata,
    sourceRunId,
    namespace,
    traceparent,
  };
}

/** Throws INVALID_ARGUMENT for an emit that can never be published. */
export function checkEmit(broker: Broker, emit: Emit): void {
  checkSignal(broker, outgoingOf(emit, { token: "", issuedAt: 0, sourceRunId: "" }));
  if (emit.delayMs <= MAX_DELAY_MS) return;
  throw new ConnectError(
    `the delay is ${emit.delayMs} ms, and the limit is ${MAX_DELAY_MS} (ten years)`,
    Code.InvalidArgument,
  );
}

/** The signal of a timer that is due. It counts as issued when the first try at setting the timer would have fired. */
export function outgoingOfTimer(timer: TimerRecord): OutgoingSignal | undefined {
  const { signal, token, sourceRunId, namespace } = timer;
  return (
    signal &&
    outgoingOf(signal, {
      token,
      sourceRunId,
      namespace,
      issuedAt: firstIssuedMs(timer) + Number(signal.delayMs),
    })
  );
}

function firstIssuedMs({ issuedAt, firstIssuedAt = issuedAt }: TimerRecord): number {
  return firstIssuedAt ? timestampMs(firstIssuedAt) : 0;
}

/**
 * Delayed signals. Each is a NATS message schedule on a subject of its own, so it survives the crash of any service,
 * and the checkpoint store publishes it when it is due. Setting and cancelling use compare-and-set, so a write that was
 * held up cannot undo a later one.
 */
export class Timers {
  readonly #broker: Broker;

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** Replaces the pending signal of the same run and id. The delay counts from `start`, in Unix milliseconds. */
  async set(signal: Emit, origin: Origin, start: number = origin.issuedAt): Promise<void> {
    const { stream, runId, id, delayMs } = signal;
    const head = headers();
    head.set("Nats-Schedule", `@at ${new Date(start + Number(delayMs)).toISOString()}`);
    head.set("Nats-Schedule-Target", subjects.dueTimers(shardOf(stream, runId)));
    // All is in the body, because the broker drops some headers when a schedule fires.
    const timer = {
      issuedAt: timestampFromMs(start),
      sourceRunId: origin.sourceRunId,
      namespace: origin.namespace,
      signal: { ...signal, traceparent: validTraceparent(signal.traceparent) },
    };
    await this.#write({ stream, runId, id: id || origin.token }, origin, timer, head);
  }

  cancel(name: TimerName, write: Write): Promise<void> {
    return this.#write(name, write, { issuedAt: timestampFromMs(write.issuedAt) }, markHeaders());
  }

  /** A timer that fires leaves its subject empty. If it replaced another, a mark keeps a late write of that one out. */
  async markFired({ signal, token, replaced, issuedAt, firstIssuedAt }: TimerRecord): Promise<void> {
    if (!signal || !replaced) return;
    const mark = toBinary(TimerRecordSchema, create(TimerRecordSchema, { token, issuedAt, firstIssuedAt }));
    const subject = subjects.timer(signal.stream, signal.runId, signal.id || token);
    await this.#swap(subject, mark, { headers: markHeaders(), after: 0 }).catch((error: unknown) => {
      // A full stream gets room only as timers fire, so they must not wait for their marks.
      if (limitOf(error) !== "stream") throw error;
    });
  }

  /** Undefined, and logged, for a message that is no timer. */
  decode({ subject, data }: StoredMessage): TimerRecord | undefined {
    try {
      return fromBinary(TimerRecordSchema, data);
    } catch (error) {
      this.#broker.log.error(
        { subject, cause: messageOf(error) },
        "passed over a timer that cannot be decoded",
      );
      return undefined;
    }
  }

  async removeAll(stream: string, runId: string): Promise<void> {
    await this.#broker.jsm.streams.purge(streams.timers, { filter: subjects.timer(stream, runId, ANY) });
  }

  /** By compare-and-set, so that a write that is held up on its way cannot land on top of a later one. */
  async #write(
    { stream, runId, id }: TimerName,
    write: Write,
    fields: Partial<Pick<TimerRecord, "issuedAt" | "signal" | "sourceRunId" | "namespace">>,
    head: MsgHdrs,
  ): Promise<void> {
    const { token, issuedAt } = write;
    const subject = subjects.timer(stream, runId, id);
    for (;;) {
      const last = await getMessage(this.#broker, streams.timers, { last_by_subj: subject });
      const stored = last && this.decode(last);
      if (stored && (await this.#isOutdated(write, stored))) return;
      const record = {
        ...fields,
        token,
        firstIssuedAt: timestampFromMs(issuedAt),
        replaced: last !== undefined,
      };
      const bytes = toBinary(TimerRecordSchema, create(TimerRecordSchema, record));
      if (await this.#swap(subject, bytes, { headers: head, id: token, after: last?.sequence ?? 0 })) return;
    }
  }

  /**
   * Whether the stored timer was issued after this write, and must stay. A write that was issued just now is never
   * outdated by an earlier time stamp alone, since its machine's clock may be behind.
   */
  async #isOutdated({ token, issuedAt, inherited }: Write, stored: TimerRecord): Promise<boolean> {
    if (firstIssuedMs(stored) === issuedAt)
      return stored.token === token || isLaterEntry(stored.token, token);
    if (firstIssuedMs(stored) < issuedAt) return false;
    return inherited || Date.now() - issuedAt > (await duplicateWindowMs(this.#broker)) / 2;
  }

  /** False if someone else wrote first. */
  async #swap(subject: string, bytes: Uint8Array, options: AppendOptions): Promise<boolean> {
    try {
      await append(this.#broker, subject, bytes, options);
      return true;
    } catch (error) {
      if (isConflict(error)) return false;
      throw error;
    }
  }
}

/** The entries of one commit share their time. Their tokens, `<run's uid>-<number>`, give their order. */
function isLaterEntry(token: string, than: string): boolean {
  const [a, b] = [token, than].map((each) => /^(.+)-(\d+)$/.exec(each));
  return a != null && b != null && a[1] === b[1] && Number(a[2]) > Number(b[2]);
}

function markHeaders(): MsgHdrs {
  const head = headers();
  head.set("Nats-Rollup", "sub");
  head.set("Nats-TTL", MARK_TTL);
  return head;
}
