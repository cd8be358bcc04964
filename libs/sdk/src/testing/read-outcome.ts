import { fromBinary } from "@bufbuild/protobuf";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import type { Subscription } from "@weir/proto/weir/v1/checkpoint";
import type { Send } from "@weir/proto/weir/v1/stream";
import type { Action } from "@weir/proto/weir/v1/worker";
import { decodeMessage } from "../engram/messages/decode.ts";
import { decodeJson } from "../streams/json.ts";
import { stepStatusOf } from "../streams/status.ts";
import type { StepOutcome, TestDeadLetter, TestSend } from "./outcome.ts";

export function readOutcome(
  { state, checkpoint, result }: Subscription,
  actions: readonly Action[],
  deadLetters: TestDeadLetter[],
): StepOutcome {
  const outcome: StepOutcome = {
    state: stepStatusOf(state?.status),
    reason: state?.reason || undefined,
    resumeSignals: state?.resumeSignals ?? [],
    checkpoint: checkpoint.case === "checkpointJson" ? decodeJson(checkpoint.value) : undefined,
    result: result.case === "resultJson" ? decodeJson(result.value) : undefined,
    emits: [],
    cancels: [],
    sends: [],
    deadLetters,
  };
  for (const { kind } of actions) {
    if (kind.case === "emit") {
      const { id, stream, runId, type, payloadJson, metadata, delayMs } = kind.value;
      outcome.emits.push({
        id,
        stream,
        runId,
        type,
        payload: decodeJson(payloadJson),
        metadata,
        delay: Number(delayMs),
      });
    } else if (kind.case === "cancel") {
      const { id, stream, runId } = kind.value;
      outcome.cancels.push({ id, stream, runId });
    } else if (kind.case === "send") outcome.sends.push(readSend(kind.value));
  }
  return outcome;
}

function readSend({ namespace, step, packet }: Send): TestSend {
  const received = decodeMessage(
    fromBinary(DataRequestSchema, packet),
    () => undefined,
    new AbortController().signal,
  );
  const { sequence: _sequence, done: _done, signal: _signal, ...message } = received;
  return { namespace, step, message };
}
