import { randomUUID } from "node:crypto";
import { Code, ConnectError, type ConnectRouter, type HandlerContext } from "@connectrpc/connect";
import {
  type CallOptions,
  call,
  checkName,
  publishSignal,
  SignalLog,
  shardOf,
  validTraceparent,
} from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import { type EmitRequest, StreamService } from "@weir/proto/weir/v1/stream";
import { WorkerService } from "@weir/proto/weir/v1/worker";
import { messageOf } from "@weir/tasks";
import { type Gateway, onBehalfOf } from "../gateway.ts";
import { checkJson, checkSignalId } from "./check.ts";
import { work } from "./work.ts";

const DEFAULT_RUN = "default";

interface RunName {
  stream: string;
  runId: string;
}

export function addStreamRoutes(router: ConnectRouter, gateway: Gateway): void {
  const { broker } = gateway;
  const { describeRun, awaitRun } = CheckpointService.method;
  const toOwner = ({ stream, runId }: RunName, context: HandlerContext): CallOptions =>
    onBehalfOf(context, shardOf(stream, runId));

  router.service(StreamService, {
    async startStream(request) {
      const { stream, runId } = runNameOf(request);
      await store(gateway, () => new SignalLog(broker).start(stream, runId));
      return { runId };
    },
    emit: (request, context) => emit(gateway, request, context),
    async getStreamRun(request, context) {
      const name = runNameOf(request);
      const { run } = await call(broker, describeRun, name, toOwner(name, context));
      return { run };
    },
    async awaitStreamRun(request, context) {
      const name = runNameOf(request);
      const { run } = await call(broker, awaitRun, name, toOwner(name, context));
      return { run };
    },
  });
  router.service(WorkerService, { work: (requests, context) => work(gateway, requests, context) });
}

async function emit(
  gateway: Gateway,
  request: EmitRequest,
  { requestHeader }: HandlerContext,
): Promise<{ id: string; sequence: bigint }> {
  if (!request.signal) throw new ConnectError("the request has no signal", Code.InvalidArgument);
  const { type, payloadJson, traceparent } = request.signal;
  const id = request.id || randomUUID();
  checkSignalId(id);
  if (payloadJson.length > 0) checkJson("payload", payloadJson);
  const outgoing = {
    ...runNameOf(request.signal),
    id,
    type,
    payload: payloadJson,
    traceparent: validTraceparent(traceparent || requestHeader.get("traceparent")),
  };
  return { id, sequence: BigInt(await store(gateway, () => publishSignal(gateway.broker, outgoing))) };
}

function runNameOf({ stream, runId }: RunName): RunName {
  const name = { stream, runId: runId || DEFAULT_RUN };
  checkName("stream", name.stream);
  checkName("run id", name.runId);
  return name;
}

/** Makes a failure of the broker UNAVAILABLE, which tells the client to try again. */
async function store<T>({ broker }: Gateway, write: () => Promise<T>): Promise<T> {
  if (!broker.up) throw new ConnectError("the broker is down", Code.Unavailable);
  try {
    return await write();
  } catch (error) {
    if (error instanceof ConnectError) throw error;
    throw new ConnectError(`the broker did not store the signal: ${messageOf(error)}`, Code.Unavailable);
  }
}
