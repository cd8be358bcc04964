// Values are inline on a worker's call, and travel by reference where a broker message cannot hold them.
import { type Broker, checkValueSize, LargeValues, MAX_INLINE_BYTES, SignalLog } from "@weir/broker";
import type { Assignment, Effects } from "@weir/proto/weir/v1/worker";
import { invalid } from "../check-requests.ts";

/** Undefined if the checkpoint has been replaced since the assignment was made. */
export async function withValues(broker: Broker, offered: Assignment): Promise<Assignment | undefined> {
  const assignment = { ...offered, largeCheckpoint: undefined };
  if (offered.largeCheckpoint) {
    assignment.checkpointJson = await new LargeValues(broker).get(offered.largeCheckpoint);
    if (!assignment.checkpointJson) return undefined;
  }
  // The dispatcher leaves out a payload that does not fit in one message beside the checkpoint.
  for (const signal of assignment.signals.filter(({ payloadJson }) => payloadJson.length === 0)) {
    const body = await new SignalLog(broker).body(Number(signal.sequence));
    signal.payloadJson = body.length > 0 ? body : Buffer.from("{}");
  }
  return assignment;
}

/** Throws INVALID_ARGUMENT, before it stores anything, for effects that can never be committed. */
export async function withReferences(
  broker: Broker,
  run: { stream: string; runId: string },
  effects: Effects,
): Promise<Effects> {
  const { checkpointJson, resultJson } = effects;
  // A reference could name another run's value.
  if (effects.largeCheckpoint || effects.largeResult)
    throw invalid("a worker sends checkpoint_json and result_json, never a LargeValue");
  checkValueSize("checkpoint", checkpointJson?.length ?? 0);
  checkValueSize("result", resultJson?.length ?? 0);
  const swapped = { ...effects };
  if (checkpointJson && checkpointJson.length > MAX_INLINE_BYTES) {
    swapped.largeCheckpoint = await new LargeValues(broker).put(run, checkpointJson);
    swapped.checkpointJson = undefined;
  }
  if (resultJson && resultJson.length > MAX_INLINE_BYTES) {
    swapped.largeResult = await new LargeValues(broker).put(run, resultJson);
    swapped.resultJson = undefined;
  }
  return swapped;
}
