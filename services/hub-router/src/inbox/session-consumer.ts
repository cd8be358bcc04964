import { AckPolicy, DeliverPolicy } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { addConsumer, type Broker, unlessGone } from "@weir/broker";
import type { Inbox } from "./inbox.ts";

/**
 * In effect no timeout, because a redelivery would reorder packets. They are sent again only when the step
 * reconnects.
 */
const ACK_WAIT_MS = 100 * 24 * 3_600_000;
/** Removes a consumer that a crash orphaned. A session stalled for this long just opens another. */
const INACTIVE_MS = 600_000;

/**
 * Creates the consumer through which a gateway reads the inbox, from its oldest unacknowledged packet on. Each
 * session gets a new one, so that a session which has been replaced can no longer read or acknowledge.
 */
export async function createConsumer(broker: Broker, inbox: Inbox): Promise<string> {
  const { stream, subject } = inbox.log.address;
  const { name } = await addConsumer(broker, stream, "step", {
    filter_subject: subject,
    deliver_policy: DeliverPolicy.StartSequence,
    opt_start_seq: inbox.start,
    ack_policy: AckPolicy.All,
    ack_wait: nanos(ACK_WAIT_MS),
    max_ack_pending: -1,
    inactive_threshold: nanos(INACTIVE_MS),
  });
  return name;
}

/**
 * Copies what a consumer has acknowledged into the inbox's own cursor. If the consumer is gone, or its node does not
 * answer, the cursor stays at what the gateway last reported. That can only be too low, so a packet may be delivered
 * again but is never lost.
 */
export async function readAcks(broker: Broker, inbox: Inbox, name: string): Promise<void> {
  const info = await unlessGone(broker, broker.jsm.consumers.info(inbox.log.address.stream, name));
  if (info) inbox.acknowledgeStored(info.ack_floor.stream_seq);
}

/** Deletes a consumer once its acknowledgements are stored in the inbox. */
export async function retireConsumer(broker: Broker, inbox: Inbox, name: string): Promise<void> {
  await readAcks(broker, inbox, name);
  await inbox.saveAndTrim();
  await unlessGone(broker, broker.jsm.consumers.delete(inbox.log.address.stream, name));
}
