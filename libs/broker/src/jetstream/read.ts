// Reads go through a consumer. When a stream has reached its max_consumers they go on without, at one round trip a message.
import { JetStreamApiError } from "@nats-io/jetstream";
import { pause } from "@weir/tasks";
import type { Broker } from "../broker.ts";
import { followByConsumer, type Range, replayByConsumer } from "./read-by-consumer.ts";
import { getMessage, type StoredMessage } from "./stored-message.ts";

const MAXIMUM_CONSUMERS_LIMIT = 10026;
const POLL_MS = 100;
/** After this many polls, a reader asks for a consumer again. */
const POLLS = 300;

/** Whether the broker refused a consumer because of the max_consumers of its stream or account. */
export function isConsumerLimit(error: unknown): boolean {
  return error instanceof JetStreamApiError && error.code === MAXIMUM_CONSUMERS_LIMIT;
}

/** Reads `range` without a consumer, until the stream's leader has no more. It throws if `signal` aborts. */
export async function* scan(
  broker: Broker,
  { stream, filter, from = 1 }: Range,
  signal: AbortSignal,
): AsyncGenerator<StoredMessage> {
  let start = from instanceof Date ? { start_time: from.toISOString() } : { seq: Math.max(from, 1) };
  for (;;) {
    signal.throwIfAborted();
    const message = await getMessage(broker, stream, { ...start, next_by_subj: filter });
    if (!message) return;
    yield message;
    start = { seq: message.sequence + 1 };
  }
}

/** Reads `range` to its present end. It throws if `signal` aborts, so that a part is never taken for the whole. */
export async function* replay(
  broker: Broker,
  range: Range,
  signal: AbortSignal,
): AsyncGenerator<StoredMessage> {
  let { from } = range;
  try {
    for await (const message of replayByConsumer(broker, range, signal)) {
      yield message;
      from = message.sequence + 1;
    }
  } catch (error) {
    if (!isConsumerLimit(error)) throw error;
    yield* scan(broker, { ...range, from }, signal);
  }
}

/** Reads `range` in order and waits for more, in groups of whatever has arrived. A group may be empty. */
export async function* follow(
  broker: Broker,
  range: Range,
  signal: AbortSignal,
): AsyncGenerator<StoredMessage[]> {
  let { from } = range;
  while (!signal.aborted) {
    try {
      for await (const group of followByConsumer(broker, { ...range, from }, signal)) {
        const last = group.at(-1);
        if (last) from = last.sequence + 1;
        yield group;
      }
    } catch (error) {
      if (!isConsumerLimit(error)) throw error;
      broker.log.warn(
        range,
        "reading slowly, because the stream has reached its max_consumers. Raise that limit",
      );
    }
    for (let poll = 0; poll < POLLS && !signal.aborted; poll++) {
      for await (const message of scan(broker, { ...range, from }, signal)) {
        from = message.sequence + 1;
        yield [message];
      }
      await pause(POLL_MS, signal);
    }
  }
}
