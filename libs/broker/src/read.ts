import { AckPolicy, type ConsumerInfo, DeliverPolicy } from "@nats-io/jetstream";
import { nanos, nuid } from "@nats-io/transport-node";
import { messageOf } from "@weir/tasks";
import type { Broker } from "./broker.ts";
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
    closeReader(broker, reader);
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
    for await (const group of pull(broker, range.stream, reader.name, signal)) {
      // What was waiting has been removed since.
      if (group.length === 0) return;
      for (const message of group) {
        yield message;
        if (message.pending === 0) return;
      }
    }
    signal.throwIfAborted();
  } finally {
    closeReader(broker, reader);
  }
}

function openReader(broker: Broker, { stream, filter, from, headersOnly }: Range): Promise<ConsumerInfo> {
  return broker.jsm.consumers.add(stream, {
    name: `reader-${nuid.next()}`,
    filter_subject: filter,
    ...(from instanceof Date
      ? { deliver_policy: DeliverPolicy.StartTime, opt_start_time: from.toISOString() }
      : { deliver_policy: DeliverPolicy.StartSequence, opt_start_seq: Math.max(from ?? 1, 1) }),
    headers_only: headersOnly,
    ack_policy: AckPolicy.None,
    mem_storage: true,
    num_replicas: 1,
    inactive_threshold: nanos(ABANDONED_MS),
  });
}

/** Not awaited: the broker may be gone, and it expires the consumer anyway. */
function closeReader(broker: Broker, { stream_name, name }: ConsumerInfo): void {
  if (!broker.up) return;
  broker.jsm.consumers
    .delete(stream_name, name)
    .catch((error: unknown) => broker.log.debug({ cause: messageOf(error) }, "left a reader to expire"));
}
