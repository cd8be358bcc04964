import { create } from "@bufbuild/protobuf";
import { type DeadLetter, DeadLetterSchema } from "@weir/proto/weir/v1/dispatch";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import type { Broker } from "./broker.ts";
import { publishEvent } from "./lifecycle-event.ts";
import { buckets } from "./names.ts";
import { Records } from "./records.ts";
import { keyOf } from "./token.ts";

/** Stores a dead letter and, if it belongs to a run, raises `signal.dead-lettered`. It is safe to repeat. */
export async function storeDeadLetter(broker: Broker, letter: DeadLetter): Promise<void> {
  const { id, stream, runId, time, traceparent } = letter;
  const key = stream ? keyOf("run", stream, runId, id) : keyOf("stray", id);
  await new Records(broker, buckets.deadLetters, DeadLetterSchema).put(key, letter);
  if (!stream) return;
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
}
