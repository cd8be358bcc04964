import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { type Timestamp, timestampMs } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { headers } from "@nats-io/transport-node";
import { type TimerRecord, TimerRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import type { Emit } from "@weir/proto/weir/v1/stream";
import type { Broker } from "./broker.ts";
import { ANY, streams, subjects } from "./names.ts";
import { checkSignal, type OutgoingSignal } from "./publish-signal.ts";
import { shardOf } from "./shard.ts";
import { validTraceparent } from "./signal-log.ts";

/** Ten years: far inside the dates that the broker can hold. */
const MAX_DELAY_MS = 3650 * 24 * 3_600_000;
/** The mark of a cancel outlasts an outage, after which an outbox may set the timer a second time. */
const CANCEL_MARK_TTL = "168h";

export interface TimerName {
  stream: string;
  runId: string;
  id: string;
}

/** `token` deduplicates. It is also the id that steps see, unless the sender chose one. */
export function outgoingOf(emit: Emit, token: string, sourceRunId: string): OutgoingSignal {
  const { stream, runId, type, payloadJson, metadata } = emit;
  const traceparent = validTraceparent(emit.traceparent);
  return {
    id: token,
    shownId: emit.id,
    stream,
    runId,
    type,
    payload: payloadJson,
    metadata,
    sourceRunId,
    traceparent,
  };
}

/** Throws INVALID_ARGUMENT for an emit that can never be published. */
export function checkEmit(broker: Broker, emit: Emit): void {
  checkSignal(broker, outgoingOf(emit, "", ""));
  if (emit.delayMs <= MAX_DELAY_MS) return;
  throw new ConnectError(
    `the delay is ${emit.delayMs} ms, and the limit is ${MAX_DELAY_MS} (ten years)`,
    Code.InvalidArgument,
  );
}

export function dueAt({ issuedAt, signal }: TimerRecord): Date {
  return new Date((issuedAt ? timestampMs(issuedAt) : 0) + Number(signal?.delayMs ?? 0));
}

/** Delayed signals, each a message schedule on a subject of its own. The checkpoint store publishes those that are due. */
export class Timers {
  readonly #broker: Broker;

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** Replaces the pending signal of the same run and id. */
  async set(
    signal: Emit,
    origin: { token: string; issuedAt: Timestamp; sourceRunId: string },
  ): Promise<void> {
    const { stream, runId, id } = signal;
    // All is in the body, because the broker drops some headers when a schedule fires.
    const timer = create(TimerRecordSchema, {
      ...origin,
      signal: { ...signal, traceparent: validTraceparent(signal.traceparent) },
    });
    const head = headers();
    head.set("Nats-Schedule", `@at ${dueAt(timer).toISOString()}`);
    head.set("Nats-Schedule-Target", subjects.dueTimers(shardOf(stream, runId)));
    const subject = subjects.timer(stream, runId, id || timer.token);
    await this.#broker.js.publish(subject, toBinary(TimerRecordSchema, timer), {
      msgID: timer.token,
      headers: head,
    });
  }

  async cancel({ stream, runId, id }: TimerName, issuedAt: Timestamp): Promise<void> {
    const head = headers();
    head.set("Nats-Rollup", "sub");
    head.set("Nats-TTL", CANCEL_MARK_TTL);
    const mark = toBinary(TimerRecordSchema, create(TimerRecordSchema, { issuedAt }));
    await this.#broker.js.publish(subjects.timer(stream, runId, id), mark, { headers: head });
  }

  /** Whether the timer was set or cancelled after `time`. */
  async changedSince({ stream, runId, id }: TimerName, time: Timestamp): Promise<boolean> {
    const query = { last_by_subj: subjects.timer(stream, runId, id) };
    const last = await this.#broker.jsm.streams.getMessage(streams.timers, query);
    const issuedAt = last && fromBinary(TimerRecordSchema, last.data).issuedAt;
    return issuedAt ? timestampMs(issuedAt) > timestampMs(time) : false;
  }

  async removeAll(stream: string, runId: string): Promise<void> {
    await this.#broker.jsm.streams.purge(streams.timers, { filter: subjects.timer(stream, runId, ANY) });
  }
}
