import { DirectMsgHeaders } from "@nats-io/jetstream";
import { createInbox } from "@nats-io/transport-node";
import { Notifier } from "@weir/tasks";
import type { Broker } from "../broker.ts";
import { subscribe } from "../connection/subscribe.ts";
import { REPLY_PREFIX, subjects } from "../layout/names.ts";
import { StoredHeaders } from "./stored-headers.ts";
import { getMessage, type NextQuery, type StoredMessage } from "./stored-message.ts";

/** On a cluster, the request may have gone to a node that has just died. */
const TIMEOUT_MS = { single: 3_000, clustered: 1_000 };

export interface ReadLimit {
  messages: number;
  bytes: number;
}

/** The next messages of a filter, with none left out, read without a consumer. Empty only if there are no more. */
export async function getBatch(
  broker: Broker,
  stream: string,
  query: NextQuery,
  limit: ReadLimit,
  signal: AbortSignal,
): Promise<StoredMessage[]> {
  const batch = await fromAnyReplica(
    broker,
    stream,
    { ...query, batch: limit.messages, max_bytes: limit.bytes },
    signal,
  );
  if (batch.length > 0) return batch;
  // The replica may lag or be silent, so only the leader is believed when it says that there is nothing.
  const next = await getMessage(broker, stream, query);
  return next ? [next] : [];
}

/** The start of the batch, as far as it came. The client's own `getBatch` waits for ever on one that is cut short. */
async function fromAnyReplica(
  broker: Broker,
  stream: string,
  request: object,
  signal: AbortSignal,
): Promise<StoredMessage[]> {
  const reply = createInbox(REPLY_PREFIX);
  const changed = new Notifier();
  const messages: StoredMessage[] = [];
  let ended = false;
  const end = (): void => {
    ended = true;
    changed.notify();
  };
  const subscription = subscribe(broker, reply, {
    onError: end,
    onMessage(message): void {
      const headers = StoredHeaders.of(message);
      const stored = headers && fromDirectGet(message.data, headers);
      // Each names the one before it, which shows a message that was lost between two nodes.
      const follows =
        Number(headers?.last(DirectMsgHeaders.LastSequence)) === (messages.at(-1)?.sequence ?? 0);
      if (stored && follows && !ended) messages.push(stored);
      else end();
    },
  });
  try {
    broker.nats.publish(subjects.directGet(stream), JSON.stringify(request), { reply });
    await changed.until(() => ended, signal, broker.clustered ? TIMEOUT_MS.clustered : TIMEOUT_MS.single);
    return messages;
  } finally {
    subscription.unsubscribe();
  }
}

/** Undefined for the status that ends a batch. A stored message may begin with a status line too, but it has a sequence. */
function fromDirectGet(data: Uint8Array, headers: StoredHeaders): StoredMessage | undefined {
  if (!headers.has(DirectMsgHeaders.Sequence)) return undefined;
  return {
    subject: headers.last(DirectMsgHeaders.Subject),
    data,
    headers,
    sequence: Number(headers.last(DirectMsgHeaders.Sequence)),
    time: Date.parse(headers.last(DirectMsgHeaders.TimeStamp)),
  };
}
