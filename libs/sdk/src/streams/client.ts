import { randomUUID } from "node:crypto";
import * as wire from "@weir/proto/weir/v1/stream";
import type { Connection } from "../connection.ts";
import { decodeJson, encodeJson } from "./json.ts";
import { stepStatusOf } from "./status.ts";
import type {
  EmitOptions,
  EmittedSignal,
  StartStreamOptions,
  StreamRun,
  StreamRunState,
  StreamRunStatus,
} from "./stream-run.ts";

export async function startStream(
  connection: Connection,
  stream: string,
  { runId }: StartStreamOptions,
): Promise<StreamRun> {
  const client = connection.client(wire.StreamService);
  const started = await connection.request((call) => client.startStream({ stream, runId }, call));
  return streamRun(connection, stream, started.runId);
}

export async function emit(
  connection: Connection,
  stream: string,
  type: string,
  payload: unknown,
  { runId, id }: EmitOptions,
): Promise<EmittedSignal> {
  const client = connection.client(wire.StreamService);
  // The id is made once, so that the broker drops a retry whose first try got through.
  const request = {
    id: id || randomUUID(),
    signal: { stream, runId, type, payloadJson: encodeJson("payload", payload) },
  };
  const { sequence } = await connection.request((call) => client.emit(request, call));
  return { id: request.id, sequence: Number(sequence) };
}

export function streamRun(connection: Connection, stream: string, runId: string): StreamRun {
  const client = connection.client(wire.StreamService);
  const name = { stream, runId };
  return {
    ...name,
    async state({ signal } = {}): Promise<StreamRunState> {
      const { run } = await connection.request((call) => client.getStreamRun(name, call), signal);
      return stateOf(run);
    },
    async result({ signal } = {}): Promise<StreamRunState> {
      for (;;) {
        const { run } = await connection.request((call) => client.awaitStreamRun(name, call), signal);
        if (run) return stateOf(run);
      }
    },
  };
}

function stateOf(run: wire.StreamRun | undefined): StreamRunState {
  const byStep = <Value>(pick: (step: wire.StreamRunStep) => Value | undefined): Record<string, Value> =>
    Object.fromEntries(
      (run?.steps ?? []).flatMap((step) => {
        const value = pick(step);
        return value === undefined ? [] : [[step.name, value]];
      }),
    );
  return {
    status: runStatusOf(run?.status),
    stepStates: byStep(({ state }) => stepStatusOf(state?.status)),
    stepReasons: byStep(({ state }) => state?.reason || undefined),
    stepResults: byStep(({ resultJson }) => resultJson && decodeJson(resultJson)),
  };
}

function runStatusOf(status: wire.StreamRunStatus | undefined): StreamRunStatus {
  if (status === wire.StreamRunStatus.COMPLETED) return "completed";
  return status === wire.StreamRunStatus.SUSPENDED ? "suspended" : "running";
}
