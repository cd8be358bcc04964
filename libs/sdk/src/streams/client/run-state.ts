import { timestampDate } from "@bufbuild/protobuf/wkt";
import * as wire from "@weir/proto/weir/v1/stream";
import { WeirError } from "../../weir-error.ts";
import { decodeJson } from "../json.ts";
import { stepStatusOf } from "../status.ts";
import type { StreamRunDetails, StreamRunState, StreamRunStatus, StreamRunSummary } from "./stream-run.ts";

export function stateOf(run: wire.StreamRun | undefined): StreamRunState {
  return {
    ...statusesOf(run),
    stepResults: byStep(run, ({ resultJson }) => resultJson && decodeJson(resultJson)),
  };
}

export function summaryOf(stream: string, runId: string, run: wire.StreamRun | undefined): StreamRunSummary {
  return {
    stream,
    runId,
    ...statusesOf(run),
    resumeSignals: byStep(run, ({ state }) =>
      state?.status === wire.StepStatus.SUSPENDED ? state.resumeSignals : undefined,
    ),
    namespace: run?.namespace || undefined,
    createdAt: run?.createdAt && timestampDate(run.createdAt),
    updatedAt: run?.updatedAt && timestampDate(run.updatedAt),
  };
}

export function detailsOf(stream: string, runId: string, run: wire.StreamRun | undefined): StreamRunDetails {
  return {
    ...summaryOf(stream, runId, run),
    ...stateOf(run),
    stepCheckpoints: byStep(run, ({ checkpointJson }) => checkpointJson && decodeJson(checkpointJson)),
  };
}

export function wireRunStatus(status: StreamRunStatus): wire.StreamRunStatus {
  if (status === "running") return wire.StreamRunStatus.RUNNING;
  if (status === "suspended") return wire.StreamRunStatus.SUSPENDED;
  if (status === "completed") return wire.StreamRunStatus.COMPLETED;
  throw new WeirError(
    "invalid_argument",
    `The status is "${status}"; it must be running, suspended or completed.`,
  );
}

function statusesOf(run: wire.StreamRun | undefined): Omit<StreamRunState, "stepResults"> {
  return {
    status: runStatusOf(run?.status),
    stepStates: byStep(run, ({ state }) =>
      state?.status === wire.StepStatus.RUNNING ? "running" : stepStatusOf(state?.status),
    ),
    stepReasons: byStep(run, ({ state }) => state?.reason || undefined),
  };
}

function byStep<Value>(
  run: wire.StreamRun | undefined,
  pick: (step: wire.StreamRunStep) => Value | undefined,
): Record<string, Value> {
  return Object.fromEntries(
    (run?.steps ?? []).flatMap((step) => {
      const value = pick(step);
      return value === undefined ? [] : [[step.name, value]];
    }),
  );
}

function runStatusOf(status: wire.StreamRunStatus | undefined): StreamRunStatus {
  if (status === wire.StreamRunStatus.COMPLETED) return "completed";
  return status === wire.StreamRunStatus.SUSPENDED ? "suspended" : "running";
}
