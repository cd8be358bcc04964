import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError, type HandlerContext } from "@connectrpc/connect";
import {
  type Broker,
  type LoggedMessage,
  parseLogSubject,
  parsePage,
  readMetadata,
  readNamespace,
  readRedrive,
  readSignalId,
  readSource,
  SignalLog,
  signalHeaders,
  validTraceparent,
  whyUnreadable,
} from "@weir/broker";
import {
  type ListSignalsRequest,
  type LoggedSignal,
  LoggedSignalSchema,
  SignalFate,
} from "@weir/proto/weir/v1/stream";
import type { Fate, FatedSignal } from "@weir/turns";
import { runNameOf } from "./check-requests.ts";
import { readFates } from "./read-fates.ts";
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
    if (messages.length === 0) return { signals: [], nextPageToken: "" };
    const fateOf = await readFates(broker, { stream, runId }, messages, signal);
    const signals = messages.flatMap((message) => loggedSignalOf(message, fateOf));
    return { signals, nextPageToken: last < head ? String(last) : "" };
  });
}

function loggedSignalOf(
  { subject, data, headers, sequence, time, repeat }: LoggedMessage,
  fateOf: (signal: FatedSignal) => Fate,
): LoggedSignal[] {
  const address = parseLogSubject(subject);
  if (address.kind !== "signal" || repeat) return [];
  const signal = {
    id: readSignalId(headers) || `${time}-${sequence}`,
    type: address.type,
    payloadJson: data,
    publishedAt: timestampFromMs(time),
    sequence: BigInt(sequence),
    ...readSource(headers),
    traceparent: validTraceparent(headers?.get(signalHeaders.traceparent)),
    metadata: readMetadata(headers),
  };
  const redrivenTo = readRedrive(headers)?.step;
  const fate = whyUnreadable(signal.id, data)
    ? { fate: SignalFate.DEAD_LETTERED }
    : fateOf({ type: signal.type, sequence: signal.sequence, namespace: readNamespace(headers), redrivenTo });
  return [create(LoggedSignalSchema, { signal, redrivenTo, ...fate })];
}
