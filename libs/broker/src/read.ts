import { AckPolicy, type ConsumerInfo, DeliverPolicy } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import type { Broker } from "./broker.ts";
import { addConsumer, discardConsumer } from "./consumers.ts";
import { pull, type StreamMessage } from "./pull.ts";

/** The broker removes a reader's consumer this long after a crash. */
const ABANDONED_MS = 60_000;

export interface Range {
  stream: string;
  filter: string;
  /** Where to start: a sequence or a time. By default, at the oldest message. */
  from?: number | Date;
  headersOnly?: boolean;
}

/** Reads `range` in order and waits for more, in groups of whatever has arrived. The caller keeps its place. */
export async function* follow(
  broker: Broker,
  range: Range,
  signal: AbortSignal,
): AsyncGenerator<StreamMessage[]> {
  const reader = await openReader(broker, range);
  try {
    yield* pull(broker, range.stream, reader.name, signal);
  } finally {
    discardConsumer(broker, reader);
  }
}

/** Reads `range` to its present end. It throws if `signal` aborts, so that a part is never taken for the whole. */
export async function* replay(
  broker: Broker,
  range: Range,
  signal: AbortSignal,
): AsyncGenerator<StreamMessage> {
  const reader = await openReader(broker, range);
  try {
    if (reader.num_pending === 0) return;
    for await (const group of pull(broker, range.stream, reader.name, signal, true)) {
      // What was waiting has been removed since.
      if (group.length === 0) return;
      for (const message of group) {
        yield message;
        if (message.pending === 0) return;
      }
    }
    signal.throwIfAborted();
  } finally {
    discardConsumer(broker, reader);
  }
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
