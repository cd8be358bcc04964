import { create } from "@bufbuild/protobuf";
import { type Broker, call, shardOf } from "@weir/broker";
import { CheckpointService, type CommitResponse } from "@weir/proto/weir/v1/checkpoint";
import { type Effects, EffectsSchema } from "@weir/proto/weir/v1/worker";
import type { StreamRun } from "weir";
import type { RunningService } from "../launcher/index.ts";

const forever = new AbortController().signal;

/** Plays the dispatcher: commits a turn of step "s" in one run. */
export async function commitTurn(
  broker: Broker,
  { stream, runId }: { stream: string; runId: string },
  revision: number,
  effects: Partial<Effects>,
): Promise<CommitResponse> {
  const { registerSteps, commit } = CheckpointService.method;
  await call(broker, registerSteps, { stream, steps: [{ stream, name: "s" }] }, { signal: forever });
  const turn = { step: "s", steps: ["s"], revision: BigInt(revision), progress: { started: true } };
  const request = { stream, runId, ...turn, effects: create(EffectsSchema, effects) };
  return call(broker, commit, request, { shard: shardOf(stream, runId), signal: forever });
}

/** The payloads in a run's timeline; none if the run does not exist. */
export async function payloadsOf(run: StreamRun): Promise<unknown[]> {
  const page = await run.signals({ limit: 1000 }).catch((error: { code?: string }) => {
    if (error.code !== "not_found") throw error;
  });
  return page?.items.map(({ payload }) => payload) ?? [];
}

export async function messagesIn(broker: Broker, stream: string): Promise<number> {
  return (await broker.jsm.streams.info(stream)).state.messages;
}

export async function counted({ metrics }: RunningService, name: string): Promise<number> {
  const values = (await metrics.getSingleMetric(name)?.get())?.values ?? [];
  return values.reduce((sum, { value }) => sum + value, 0);
}
