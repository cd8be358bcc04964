import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError, type HandlerContext } from "@connectrpc/connect";
import {
  type Broker,
  type LoggedMessage,
  parseLogSubject,
  parsePage,
  readMetadata,
  readRedrive,
  readSignalId,
  readSourceRun,
  SignalLog,
  signalHeaders,
  validTraceparent,
} from "@weir/broker";
import { type ListSignalsRequest, type LoggedSignal, LoggedSignalSchema } from "@weir/proto/weir/v1/stream";
import { runNameOf } from "./check-requests.ts";
import { useBroker } from "./use-broker.ts";

export function listSignals(
  broker: Broker,
  request: ListSignalsRequest,
  { signal }: HandlerContext,
): Promise<{ signals: LoggedSignal[]; nextPageToken: string }> {
  const { stream, runId } = runNameOf(request);
  const { size, after } = parsePage(request.page);
  const log = new SignalLog(broker);
  return useBroker(broker, async () => {
    const head = await log.lastSequence(stream, runId);
    if (head === 0) throw new ConnectError(`stream "${stream}" has no run "${runId}"`, Code.NotFound);
    const { fetches, fullBytes } = broker.pullBudget;
    const limit = { messages: size, bytes: fullBytes };
    const messages = await fetches.run(() => log.after(stream, runId, after, limit, signal, head));
    const last = messages.at(-1)?.sequence ?? head;
    return { signals: messages.flatMap(loggedSignalOf), nextPageToken: last < head ? String(last) : "" };
  });
}

function loggedSignalOf({ subject, data, headers, sequence, time, repeat }: LoggedMessage): LoggedSignal[] {
  const address = parseLogSubject(subject);
  if (address.kind !== "signal" || repeat) return [];
  const signal = {
    id: readSignalId(headers) || `${time}-${sequence}`,
    type: address.type,
    payloadJson: data,
    publishedAt: timestampFromMs(time),
    sequence: BigInt(sequence),
    sourceRunId: readSourceRun(headers),
    traceparent: validTraceparent(headers?.get(signalHeaders.traceparent)),
    metadata: readMetadata(headers),
  };
  return [create(LoggedSignalSchema, { signal, redrivenTo: readRedrive(headers)?.step })];
}
