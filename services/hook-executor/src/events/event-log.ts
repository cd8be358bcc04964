import { type Broker, getMessage, replay, type StreamMessage, streams, subjects, trim } from "@weir/broker";

/** A lifecycle event as the broker holds it. */
export type StoredEvent = Pick<StreamMessage, "subject" | "sequence" | "data">;

/** The event that is known to follow `previous` in its run. */
export async function nextOfRun(broker: Broker, previous: StoredEvent): Promise<StoredEvent> {
  const { subject, sequence } = previous;
  const query = { seq: sequence + 1, next_by_subj: subject };
  const next = await getMessage(broker, streams.events, query);
  if (!next) throw new Error(`the event after ${sequence} on ${subject} is gone`);
  return { subject, sequence: next.sequence, data: next.data };
}

/** Removes the events of `shard` that come before both a sequence and a time. */
export async function removeOldEvents(
  broker: Broker,
  shard: number,
  before: { sequence: number; time: Date },
  signal: AbortSignal,
): Promise<void> {
  // The broker takes a purge up to sequence 1 for a purge of everything.
  if (before.sequence <= 1) return;
  const filter = subjects.event(shard);
  let keepFrom = before.sequence;
  const recent = { stream: streams.events, filter, from: before.time, headersOnly: true };
  for await (const first of replay(broker, recent, signal)) {
    keepFrom = Math.min(keepFrom, first.sequence);
    break;
  }
  await trim(broker, { stream: streams.events, filter }, keepFrom);
}
