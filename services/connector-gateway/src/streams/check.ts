import { Code, ConnectError } from "@connectrpc/connect";
import { checkName, checkSignalType } from "@weir/broker";
import { StepStatus } from "@weir/proto/weir/v1/stream";
import type { Report, StepDefinition } from "@weir/proto/weir/v1/worker";
import { messageOf } from "@weir/tasks";

const utf8 = new TextDecoder("utf-8", { fatal: true });

export function invalid(message: string): ConnectError {
  return new ConnectError(message, Code.InvalidArgument);
}

export function checkJson(what: string, json: Uint8Array): void {
  try {
    JSON.parse(utf8.decode(json));
  } catch (error) {
    throw invalid(`the ${what} is not JSON: ${messageOf(error)}`);
  }
}

export function checkSignalId(id: string): void {
  if (!/^[!-~]{1,256}$/.test(id))
    throw invalid("a signal's id must be 1 to 256 printable ASCII characters, without spaces");
}

export function checkSteps(steps: readonly StepDefinition[]): void {
  if (steps.length === 0) throw invalid("a worker needs at least one step");
  const seen = new Set<string>();
  for (const { stream, name, signalTypes } of steps) {
    checkName("stream", stream);
    checkName("step name", name);
    for (const type of signalTypes) checkSignalType(type);
    const key = JSON.stringify([stream, name]);
    if (seen.has(key)) throw invalid(`stream "${stream}" has two steps named "${name}". Rename one.`);
    seen.add(key);
  }
}

/** Refuses what would leave a run unreadable. The checkpoint store checks emits and sizes. */
export function checkReport({ effects }: Report): void {
  if (effects?.checkpointJson) checkJson("checkpoint", effects.checkpointJson);
  if (effects?.resultJson) checkJson("result", effects.resultJson);
  const status = effects?.state?.status;
  if (status !== undefined && (status === StepStatus.UNSPECIFIED || !(status in StepStatus)))
    throw invalid(`${status} is not a step's status`);
}
