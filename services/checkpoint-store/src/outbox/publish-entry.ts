import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import {
  findDeadLetter,
  outgoingOf,
  publishEvent,
  publishSignal,
  storeDeadLetter,
  Timers,
} from "@weir/broker";
import type { OutboxEntry } from "@weir/proto/weir/v1/checkpoint";
import { DeadLetterCause, DeadLetterSchema } from "@weir/proto/weir/v1/dispatch";
import { committedMs } from "@weir/turns";
import type { StoreReplica } from "../replica-context.ts";
import type { RunName } from "../runs/run-records.ts";
import { sendToStoryRun } from "./send-to-story-run.ts";

export interface EntrySource extends RunName {
  uid: string;
  /** An earlier owner of the shard may have published the entry. */
  inherited: boolean;
}

/** Publishes one entry of a run's outbox. It is safe to repeat, since the id is the same each time. */
export async function publishEntry(
  { broker, metrics }: StoreReplica,
  source: EntrySource,
  entry: OutboxEntry,
  signal: AbortSignal,
): Promise<void> {
  const { stream, runId, uid, inherited } = source;
  const { number, kind, namespace } = entry;
  const id = `${uid}-${number}`;
  const time = timestampFromMs(committedMs(entry));
  const timers = new Timers(broker);
  const write = { token: id, issuedAt: committedMs(entry), inherited };

  switch (kind.case) {
    case "emit":
    case "firstSignal": {
      const emit = kind.value;
      const origin = {
        ...write,
        sourceRunId: kind.case === "emit" ? runId : "",
        // A run of the same id in another stream is named after the same Story run.
        namespace: emit.runId === runId ? namespace : "",
      };
      if (emit.delayMs > 0n) return timers.set(emit, origin);
      return void (await publishSignal(broker, outgoingOf(emit, origin)));
    }
    case "cancel":
      return timers.cancel(kind.value, write);
    case "send": {
      const send = kind.value;
      // An earlier owner may have made a dead letter of this send, and then only a redrive may deliver it.
      // The letter is stored again because that owner may have crashed before raising its lifecycle event.
      const refused = inherited ? await findDeadLetter(broker, { stream, runId, id }) : undefined;
      if (refused) return void (await storeDeadLetter(broker, refused));
      const errorMessage = await sendToStoryRun(broker, source, send, { producer: uid, number }, signal);
      if (errorMessage === undefined) return;
      const about = { id, time, stream, runId, step: send.step, errorMessage, send, attempts: 1 };
      await storeDeadLetter(
        broker,
        create(DeadLetterSchema, { ...about, cause: DeadLetterCause.SEND_REFUSED }),
      );
      metrics.refusedSends.inc();
      return broker.log.warn(
        { stream, run: runId, step: send.step, cause: errorMessage },
        "dead-lettered a send",
      );
    }
    case "event":
      return publishEvent(broker, { ...kind.value, id, time, streamRunNamespace: namespace });
    case "deadLetter":
      return void (await storeDeadLetter(broker, { ...kind.value, id, time }));
    case undefined:
      throw new Error(`outbox entry ${id} is of a kind that only a newer Weir can publish`);
  }
}
