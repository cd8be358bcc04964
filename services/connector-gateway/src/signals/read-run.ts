import { equals } from "@bufbuild/protobuf";
import { Code, ConnectError, type HandlerContext } from "@connectrpc/connect";
import { type Broker, type CallOptions, call, LargeValues, shardOf } from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import {
  type GetStreamRunRequest,
  type LargeValue,
  type StreamRun,
  StreamRunSchema,
  StreamRunStatus,
} from "@weir/proto/weir/v1/stream";
import { type Gateway, onBehalfOf } from "../gateway.ts";
import { type RunName, runNameOf } from "./check-requests.ts";
import { useBroker } from "./use-broker.ts";

const { method } = CheckpointService;

interface Answer {
  run: StreamRun | undefined;
}

export async function getRun(
  broker: Broker,
  request: GetStreamRunRequest,
  context: HandlerContext,
): Promise<Answer> {
  const query = { ...runNameOf(request), withCheckpoints: request.withCheckpoints };
  const { run } = await call(broker, method.describeRun, query, toOwner(query, context));
  return { run: run && (await withValues(broker, run)) };
}

export async function awaitRun(broker: Broker, request: RunName, context: HandlerContext): Promise<Answer> {
  const name = runNameOf(request);
  const { run } = await call(broker, method.awaitRun, name, toOwner(name, context));
  return { run: run && (await withValues(broker, run)) };
}

/**
 * Long-polls the store, which holds each answer back until the run changes. So a watcher costs no JetStream
 * consumer.
 */
export async function* watchRun(
  { broker, draining }: Gateway,
  request: RunName,
  context: HandlerContext,
): AsyncGenerator<Answer> {
  const name = runNameOf(request);
  let afterRevision: bigint | undefined;
  let last: StreamRun | undefined;
  while (last?.status !== StreamRunStatus.COMPLETED) {
    if (draining.aborted) throw new ConnectError("the gateway is shutting down", Code.Unavailable);
    const { run, revision } = await call(
      broker,
      method.describeRun,
      { ...name, afterRevision },
      toOwner(name, context),
    );
    afterRevision = revision;
    // A watcher is not shown checkpoints, so a commit that changed nothing else is skipped.
    if (!run || (last && equals(StreamRunSchema, last, { ...run, updatedAt: last.updatedAt }))) continue;
    last = run;
    yield { run: await withValues(broker, run) };
  }
}

function toOwner({ stream, runId }: RunName, context: HandlerContext): CallOptions {
  return onBehalfOf(context, shardOf(stream, runId));
}

/** The run with each large value in the place of its reference. */
async function withValues(broker: Broker, run: StreamRun): Promise<StreamRun> {
  const values = new LargeValues(broker);
  const read = async (value: LargeValue): Promise<Uint8Array> => {
    const json = await useBroker(broker, () => values.get(value));
    if (json) return json;
    throw new ConnectError("a commit replaced a value while it was being read", Code.Unavailable);
  };
  const steps = run.steps.map(async ({ largeResult, largeCheckpoint, ...step }) => ({
    ...step,
    resultJson: largeResult ? await read(largeResult) : step.resultJson,
    checkpointJson: largeCheckpoint ? await read(largeCheckpoint) : step.checkpointJson,
  }));
  return { ...run, steps: await Promise.all(steps) };
}
