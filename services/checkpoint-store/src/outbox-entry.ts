import { timestampDate } from "@bufbuild/protobuf/wkt";
import { type Broker, publishEvent, republishSignal, storeDeadLetter, validTraceparent } from "@weir/broker";
import type { OutboxEntry } from "@weir/proto/weir/v1/checkpoint";

/** Publishes one entry of the outbox of run `runId`. It is safe to repeat, since the id is the same each time. */
export async function publishEntry(
  broker: Broker,
  runId: string,
  uid: string,
  { number, committedAt, kind }: OutboxEntry,
  signal: AbortSignal,
): Promise<void> {
  const id = `${uid}-${number}`;
  switch (kind.case) {
    case "emit": {
      const { payloadJson, traceparent, ...address } = kind.value;
      const outgoing = {
        ...address,
        id,
        payload: payloadJson,
        sourceRunId: runId,
        traceparent: validTraceparent(traceparent),
      };
      return republishSignal(
        broker,
        outgoing,
        committedAt ? timestampDate(committedAt) : new Date(0),
        signal,
      );
    }
    case "event":
      return publishEvent(broker, { ...kind.value, id, time: committedAt });
    case "deadLetter":
      return storeDeadLetter(broker, { ...kind.value, id, time: committedAt });
    case undefined:
      throw new Error(`outbox entry ${id} is of a kind that only a newer Weir can publish`);
  }
}
