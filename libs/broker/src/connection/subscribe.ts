import type { Msg, Subscription } from "@nats-io/transport-node";
import { messageOf } from "@weir/tasks";
import type { Broker } from "../broker.ts";

export interface Subscriber {
  queue?: string;
  /** What this throws is logged, and the message is passed over. */
  onMessage(message: Msg): void;
  /** The broker has refused the subscription. */
  onError(error: Error): void;
}

/**
 * Subscribes to a subject. An exception in one of the client's own callbacks stops it from reading the connection, and
 * any subject can get a message that is not Weir's, because a publisher chooses where the broker sends its ack.
 */
export function subscribe(
  { nats, log }: Pick<Broker, "nats" | "log">,
  subject: string,
  { queue, onMessage, onError }: Subscriber,
): Subscription {
  return nats.subscribe(subject, {
    queue,
    callback: (error, message) => {
      if (error) return onError(error);
      try {
        onMessage(message);
      } catch (thrown) {
        log.warn({ subject, cause: messageOf(thrown) }, "passed over a message that could not be read");
      }
    },
  });
}
