import { randomUUID } from "node:crypto";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import type { HandlerContext } from "@connectrpc/connect";
import {
  type Broker,
  call,
  checkEmit,
  checkSignalId,
  outgoingOf,
  publishSignal,
  SignalLog,
  shardOf,
  Timers,
  validTraceparent,
} from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import type { CancelSignalRequest, Emit, EmitRequest, StartStreamRequest } from "@weir/proto/weir/v1/stream";
import { onBehalfOf } from "../gateway.ts";
import { checkJson, invalid, runNameOf } from "./check.ts";
import { useBroker } from "./use-broker.ts";

export async function start(
  broker: Broker,
  request: StartStreamRequest,
  context: HandlerContext,
): Promise<{ runId: string }> {
  const { stream, runId } = runNameOf(request);
  const signals = request.signals.map((each) => accept(broker, { ...each, stream, runId }, context));
  if (signals.length > 0) {
    const options = onBehalfOf(context, shardOf(stream, runId));
    await call(broker, CheckpointService.method.startRun, { stream, runId, signals }, options);
  }
  // Also after first signals, which may all be delayed.
  await useBroker(broker, () => new SignalLog(broker).start(stream, runId));
  return { runId };
}

export async function emit(
  broker: Broker,
  request: EmitRequest,
  context: HandlerContext,
): Promise<{ id: string; sequence: bigint }> {
  if (!request.signal) throw invalid("the request has no signal");
  const signal = accept(broker, request.signal, context);
  const token = request.id || randomUUID();
  checkSignalId(token);
  const id = signal.id || token;
  if (signal.delayMs > 0n) {
    await useBroker(broker, () =>
      new Timers(broker).set(signal, { token, issuedAt: timestampNow(), sourceRunId: "" }),
    );
    return { id, sequence: 0n };
  }
  return {
    id,
    sequence: BigInt(await useBroker(broker, () => publishSignal(broker, outgoingOf(signal, token, "")))),
  };
}

export async function cancelSignal(
  broker: Broker,
  { cancel }: CancelSignalRequest,
): Promise<Record<string, never>> {
  if (!cancel) throw invalid("the request names no signal");
  checkSignalId(cancel.id);
  const timer = { ...runNameOf(cancel), id: cancel.id };
  await useBroker(broker, () => new Timers(broker).cancel(timer, timestampNow()));
  return {};
}

function accept(broker: Broker, given: Emit, { requestHeader }: HandlerContext): Emit {
  const traceparent = validTraceparent(given.traceparent || requestHeader.get("traceparent"));
  const signal = { ...given, ...runNameOf(given), traceparent };
  checkEmit(broker, signal);
  if (signal.payloadJson.length > 0) checkJson("payload", signal.payloadJson);
  return signal;
}
