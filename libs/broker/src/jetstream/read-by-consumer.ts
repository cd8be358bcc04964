import { AckPolicy, type ConsumerInfo, DeliverPolicy } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import type { Broker } from "../broker.ts";
import { addConsumer, discardConsumer } from "./consumers.ts";
import { LostConsumerError, pull, REQUEST_LIFETIME_MS, type StreamMessage } from "./pull.ts";
import { getMessage } from "./stored-message.ts";

/** The broker removes a reader's consumer this long after a crash. */
const ABANDONED_MS = 3 * REQUEST_LIFETIME_MS;
/** How many consumers in a row may be lost before they have said anything. After that, the reader's caller starts over. */
const MAX_SILENT_CONSUMERS = 2;

export interface Range {
  stream: string;
  filter: string;
  /** Where to start: a sequence or a time. By default, at the oldest message. */
  from?: number | Date;
  /** Not for the signal log: the broker rewrites each header block, and trusts it to be well formed. */
  headersOnly?: boolean;
}

/**
 * Reads `range` in order and waits for more, in groups of whatever has arrived. An empty group is a heartbeat.
 * If its consumer expires or dies with its node, it goes on with a new one.
 */
export async function* followByConsumer(
  broker: Broker,
  range: Range,
  signal: AbortSignal,
  prompt?: boolean,
): AsyncGenerator<StreamMessage[]> {
  let position = 0;
  for (let silentConsumers = 0; !signal.aborted; ) {
    const reader = await openReader(broker, position > 0 ? { ...range, from: position + 1 } : range);
    try {
      for await (const group of pull(broker, range.stream, reader.name, signal, prompt)) {
        position = group.at(-1)?.sequence ?? position;
        silentConsumers = 0;
        yield group;
      }
    } catch (error) {
      if (!(error instanceof LostConsumerError) || ++silentConsumers > MAX_SILENT_CONSUMERS) throw error;
      // A memory stream that has lost its messages counts from 1 again, and `position` means nothing in it.
      const { state } = await broker.jsm.streams.info(range.stream);
      if (state.last_seq < position) throw error;
      broker.log.debug({ stream: range.stream, cause: error.message }, "reading on with a new consumer");
    } finally {
      discardConsumer(broker, reader);
    }
  }
}

/**
 * Reads `range` to its present end. It throws if `signal` aborts, so that a part is never taken for the whole.
 *
 * Only the stream's leader says where the end is. A consumer that has nothing more may be on a replica that lags. And
 * the end is asked for after the read, not before, because a key that is written again meanwhile moves past the old end.
 */
export async function* replayByConsumer(
  broker: Broker,
  range: Range,
  signal: AbortSignal,
): AsyncGenerator<StreamMessage> {
  const { stream, filter, from = 1 } = range;
  const askForEnd = async (): Promise<number> => {
    const last = await getMessage(broker, stream, { last_by_subj: filter });
    const inRange = last && (from instanceof Date ? last.time >= from.getTime() : last.sequence >= from);
    return inRange ? last.sequence : 0;
  };
  if ((await askForEnd()) === 0) return;
  let position = 0;
  let end = Number.POSITIVE_INFINITY;
  for await (const group of followByConsumer(broker, range, signal, true)) {
    yield* group;
    position = group.at(-1)?.sequence ?? position;
    if (group.at(-1)?.pending) continue;
    if (position < end) end = await askForEnd();
    if (position >= end) return;
  }
  signal.throwIfAborted();
}

function openReader(broker: Broker, { stream, filter, from, headersOnly }: Range): Promise<ConsumerInfo> {
  return addConsumer(broker, stream, "reader", {
    filter_subject: filter,
    ...(from instanceof Date
      ? { deliver_policy: DeliverPolicy.StartTime, opt_start_time: from.toISOString() }
      : { deliver_policy: DeliverPolicy.StartSequence, opt_start_seq: Math.max(from ?? 1, 1) }),
    headers_only: headersOnly,
    ack_policy: AckPolicy.None,
    mem_storage: true,
    inactive_threshold: nanos(ABANDONED_MS),
  });
}
