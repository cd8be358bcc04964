import { isUtf8 } from "node:buffer";
import { Code, ConnectError } from "@connectrpc/connect";
import { checkName, checkSignalType, checkValueSize } from "@weir/broker";
import { scanJson } from "@weir/documents/json-scan";
import { StepStatus } from "@weir/proto/weir/v1/stream";
import type { Report, StepDefinition } from "@weir/proto/weir/v1/worker";

const DEFAULT_RUN = "default";
/** A few thousand levels overflow the stack of whoever writes the value out again. */
const MAX_JSON_DEPTH = 1000;

export function invalid(message: string): ConnectError {
  return new ConnectError(message, Code.InvalidArgument);
}

/** The text is only scanned, since the value of a largest checkpoint could fill the gateway's memory. */
export function checkJson(what: string, json: Uint8Array): void {
  if (!isUtf8(json)) throw invalid(`the ${what} is not JSON: it is not valid UTF-8`);
  const flaw = scanJson(json, { depth: MAX_JSON_DEPTH, values: Number.POSITIVE_INFINITY });
  if (!flaw) return;
  if (flaw.kind !== "syntax") throw invalid(`the ${what} nests more than ${MAX_JSON_DEPTH} levels deep`);
  const found = Buffer.from(json.subarray(flaw.at, flaw.at + 20)).toString();
  const cause = found ? `unexpected ${JSON.stringify(found)} at byte ${flaw.at}` : "it ends too soon";
  throw invalid(`the ${what} is not JSON: ${cause}`);
}

export interface RunName {
  stream: string;
  runId: string;
}

export function runNameOf({ stream, runId }: RunName): RunName {
  const name = { stream, runId: runId || DEFAULT_RUN };
  checkName("stream", name.stream);
  checkName("run id", name.runId);
  return name;
}

export function checkSteps(steps: readonly StepDefinition[]): void {
  if (steps.length === 0) throw invalid("a worker needs at least one step");
  const seen = new Set<string>();
  for (const { stream, name, signalTypes, retry } of steps) {
    checkName("stream", stream);
    checkName("step name", name);
    for (const type of signalTypes) checkSignalType(type);
    if (retry?.maxAttempts === 0) throw invalid(`step "${name}" allows 0 attempts; it needs at least 1`);
    const key = JSON.stringify([stream, name]);
    if (seen.has(key)) throw invalid(`stream "${stream}" has two steps named "${name}". Rename one.`);
    seen.add(key);
  }
}

/** Refuses what would leave a run unreadable. The checkpoint store checks the actions. */
export function checkReport({ effects }: Report): void {
  if (effects?.largeCheckpoint || effects?.largeResult)
    throw invalid("a worker sends its checkpoint and result as JSON, never as a large value");
  checkValue("checkpoint", effects?.checkpointJson);
  checkValue("result", effects?.resultJson);
  const status = effects?.state?.status;
  if (
    status !== undefined &&
    (status === StepStatus.UNSPECIFIED || status === StepStatus.RUNNING || !(status in StepStatus))
  )
    throw invalid(`${status} is not a status that a turn can leave`);
}

function checkValue(what: string, json: Uint8Array | undefined): void {
  if (!json) return;
  checkValueSize(what, json.length);
  checkJson(what, json);
}
