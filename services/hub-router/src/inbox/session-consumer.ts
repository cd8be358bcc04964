import { AckPolicy, DeliverPolicy } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { addConsumer, type Broker, unlessGone } from "@weir/broker";
import type { Inbox } from "./inbox.ts";

/** Redelivery by timeout would reorder packets. It happens only when the step connects again. */
const ACK_WAIT_MS = 100 * 24 * 3_600_000;
/** Removes a consumer that a crash orphaned. A session stalled for this long just opens another. */
const INACTIVE_MS = 600_000;

/** A consumer of the inbox from its oldest unacknowledged packet on. A new one for each session fences off the last. */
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
 * Moves what a consumer has acknowledged into the inbox's own cursor. If it is gone, or its node is silent, the gateway's
 * last report stands. That can only be too low, so a slow answer costs a redelivery and never a packet.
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
