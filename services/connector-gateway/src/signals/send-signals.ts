import { randomUUID } from "node:crypto";
import { timestampMs } from "@bufbuild/protobuf/wkt";
import type { HandlerContext } from "@connectrpc/connect";
import {
  type Broker,
  call,
  checkEmit,
  checkSignalId,
  emitSignal,
  outgoingOf,
  SignalLog,
  shardOf,
  Timers,
  validTraceparent,
  type Write,
} from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import type { CancelSignalRequest, Emit, EmitRequest, StartStreamRequest } from "@weir/proto/weir/v1/stream";
import { onBehalfOf } from "../gateway.ts";
import { checkJson, invalid, runNameOf } from "./check-requests.ts";
import { useBroker } from "./use-broker.ts";

export async function start(
  broker: Broker,
  request: StartStreamRequest,
  context: HandlerContext,
): Promise<{ runId: string }> {
  const { stream, runId } = runNameOf(request);
  const signals = request.signals.map((each) => checkedSignal(broker, { ...each, stream, runId }, context));
  if (signals.length > 0) {
    const options = onBehalfOf(context, shardOf(stream, runId));
    await call(broker, CheckpointService.method.startRun, { stream, runId, signals }, options);
  }
  // Needed even when there were first signals: if all of them are delayed, none is in the log yet.
  await useBroker(broker, () => new SignalLog(broker).start(stream, runId));
  return { runId };
}

export async function emit(
  broker: Broker,
  request: EmitRequest,
  context: HandlerContext,
): Promise<{ id: string; sequence: bigint; duplicate: boolean }> {
  if (!request.signal) throw invalid("the request has no signal");
  const signal = checkedSignal(broker, request.signal, context);
  const origin = { ...writeOf(request), sourceRunId: "" };
  const id = signal.id || origin.token;
  if (signal.delayMs > 0n) {
    await useBroker(broker, () => new Timers(broker).set(signal, origin, Date.now()));
    return { id, sequence: 0n, duplicate: false };
  }
  const { retryNonce } = request;
  if (!/^[!-~]{0,256}$/.test(retryNonce))
    throw invalid("retry_nonce must be at most 256 printable ASCII characters, without spaces");
  const { sequence, duplicate } = await useBroker(broker, () =>
    emitSignal(broker, outgoingOf(signal, origin), retryNonce),
  );
  return { id, sequence: BigInt(sequence), duplicate };
}

export async function cancelSignal(
  broker: Broker,
  request: CancelSignalRequest,
): Promise<Record<string, never>> {
  const { cancel } = request;
  if (!cancel) throw invalid("the request names no signal");
  checkSignalId(cancel.id);
  const timer = { ...runNameOf(cancel), id: cancel.id };
  const write = writeOf(request);
  await useBroker(broker, () => new Timers(broker).cancel(timer, write));
  return {};
}

function writeOf({ id, issuedAt }: EmitRequest | CancelSignalRequest): Write {
  const token = id || randomUUID();
  checkSignalId(token);
  const now = Date.now();
  // A time in the future comes from a wrong clock, and would hide how late the write is.
  return { token, issuedAt: issuedAt ? Math.max(0, Math.min(timestampMs(issuedAt), now)) : now };
}

function checkedSignal(broker: Broker, given: Emit, { requestHeader }: HandlerContext): Emit {
  const traceparent = validTraceparent(given.traceparent || requestHeader.get("traceparent"));
  const signal = { ...given, ...runNameOf(given), traceparent };
  checkEmit(broker, signal);
  if (signal.payloadJson.length > 0) checkJson("payload", signal.payloadJson);
  return signal;
}
