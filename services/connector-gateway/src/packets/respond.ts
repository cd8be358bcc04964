import { Code, ConnectError } from "@connectrpc/connect";
import { Channel, TaskGroup } from "@weir/tasks";

/** Enough to keep the connection busy. Beyond it, a slow client stalls whoever sends. */
const QUEUED_RESPONSES = 4;

/** Where a call's responses go. `send` waits while the client is behind, and `push` does not. */
export type Responses<T> = Pick<Channel<T>, "send" | "push" | "size">;

/**
 * The responses of a streaming call, sent by `work`. The work stops when the client leaves, and the
 * call ends when the work does, with its error if it has one.
 */
export async function* respond<T>(
  call: AbortSignal,
  work: (responses: Channel<T>, signal: AbortSignal) => Promise<void>,
): AsyncGenerator<T> {
  const responses = new Channel<T>(QUEUED_RESPONSES);
  const group = new TaskGroup(call);
  group.spawn((signal) =>
    work(responses, signal).then(
      () => responses.close(),
      (error: unknown) => responses.close(error),
    ),
  );
  try {
    yield* responses.read(call);
  } finally {
    group.stop();
    await group.join();
  }
}

/**
 * Sends every item. Once `signal` aborts it queues the rest beyond the capacity, because the caller has
 * already counted them as sent.
 */
export async function sendAll<T>(
  responses: Responses<T>,
  items: readonly T[],
  signal: AbortSignal,
): Promise<void> {
  for (const item of items) if (!(await responses.send(item, signal))) responses.push(item);
}

export function shuttingDown(): ConnectError {
  return new ConnectError("the gateway is shutting down; connect again", Code.Unavailable);
}
