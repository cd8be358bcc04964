import { create } from "@bufbuild/protobuf";
import { DeadLetterRecordSchema } from "@weir/proto/weir/v1/dead_letter";
import type { DeadLetter } from "@weir/proto/weir/v1/dispatch";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import type { Broker } from "../broker.ts";
import { publishEvent } from "../hooks/lifecycle-event.ts";
import { buckets } from "../layout/names.ts";
import { keyOf } from "../layout/subject-token.ts";
import { isConflict, Records } from "../records/records.ts";

export class DeadLetterRecords extends Records<typeof DeadLetterRecordSchema> {
  constructor(broker: Broker) {
    super(broker, buckets.deadLetters, DeadLetterRecordSchema);
  }
}

/** The keys of the dead letters that match. What is empty matches any. */
export function deadLetterFilter({
  stream,
  runId,
  id,
}: {
  stream?: string;
  runId?: string;
  id?: string;
}): string {
  return [stream || runId ? "run" : "", stream, runId, id]
    .map((part) => (part ? keyOf(part) : "*"))
    .join(".");
}

/** A run's dead letter, whether it is open or closed. */
export async function findDeadLetter(
  broker: Broker,
  { stream, runId, id }: Pick<DeadLetter, "stream" | "runId" | "id">,
): Promise<DeadLetter | undefined> {
  return (await new DeadLetterRecords(broker).get(keyOf("run", stream, runId, id)))?.value.letter;
}

/**
 * Stores a dead letter and, if it belongs to a run, raises `signal.dead-lettered`. It is safe to repeat, and
 * returns false if the letter was there already.
 */
export async function storeDeadLetter(broker: Broker, letter: DeadLetter): Promise<boolean> {
  const { id, stream, runId, time, traceparent } = letter;
  const key = stream ? keyOf("run", stream, runId, id) : keyOf("stray", "-", "-", id);
  let isNew = true;
  try {
    await new DeadLetterRecords(broker).swap(key, create(DeadLetterRecordSchema, { letter }), 0);
  } catch (error) {
    // It is there already, and may have been redriven since.
    if (!isConflict(error)) throw error;
    isNew = false;
  }
  if (!stream) return isNew;
  await publishEvent(
    broker,
    create(LifecycleEventSchema, {
      id,
      type: "signal.dead-lettered",
      time,
      owner: { case: "stream", value: { name: stream } },
      run: runId,
      variables: {
        SIGNAL_ID: letter.signalId,
        SIGNAL_TYPE: letter.signalType,
        STEP_NAME: letter.step,
        ERROR_MESSAGE: letter.errorMessage,
      },
      traceparent,
    }),
  );
  return isNew;
}
