import { create } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, call, type LoggedMessage, readNamespace, SignalLog, shardOf } from "@weir/broker";
import {
  CheckpointService,
  type StreamRunRecord,
  StreamRunRecordSchema,
} from "@weir/proto/weir/v1/checkpoint";
import { SignalFate } from "@weir/proto/weir/v1/stream";
import { type Fate, type FatedSignal, fatesIn, isCompleted, scannedTo } from "@weir/turns";
import type { RunName } from "./check-requests.ts";

const { method } = CheckpointService;
/** Short, because a timeline can be read without the checkpoint store, and is most wanted during an outage. */
const STORE_DEADLINE_MS = 1_000;

/** Tells what has become of the signals of `page` as of now. While the checkpoint store is away, that is unknown. */
export async function readFates(
  broker: Broker,
  { stream, runId }: RunName,
  page: readonly LoggedMessage[],
  signal: AbortSignal,
): Promise<(signal: FatedSignal) => Fate> {
  const options = { signal, deadlineMs: STORE_DEADLINE_MS };
  try {
    const [{ record = create(StreamRunRecordSchema) }, { steps }] = await Promise.all([
      call(broker, method.getRunProgress, { stream, runId }, { ...options, shard: shardOf(stream, runId) }),
      call(broker, method.getSteps, { stream }, options),
    ]);
    const isOpen =
      !record.namespace && !isCompleted(record) && page.some(({ headers }) => readNamespace(headers));
    const namespace = isOpen
      ? await firstNamespace(broker, { stream, runId }, record, signal)
      : record.namespace;
    return fatesIn({ ...record, namespace }, steps);
  } catch (error) {
    if (!(error instanceof ConnectError) || error.code !== Code.Unavailable) throw error;
    broker.log.debug({ cause: error.rawMessage }, "listed a run's signals without their fates");
    return () => ({ fate: SignalFate.UNSPECIFIED, steps: [] });
  }
}

/** The namespace that the run will store, once a step has committed as far as the signal that has it. */
async function firstNamespace(
  broker: Broker,
  { stream, runId }: RunName,
  { subscriptions }: StreamRunRecord,
  signal: AbortSignal,
): Promise<string> {
  const log = new SignalLog(broker);
  const { fetches, fullBytes } = broker.pullBudget;
  const limit = { messages: 256, bytes: fullBytes };
  for (let after = Math.max(0, ...subscriptions.map(scannedTo)); ; ) {
    const messages = await fetches.run(() => log.after(stream, runId, after, limit, signal));
    const namespace = messages.map(({ headers }) => readNamespace(headers)).find(Boolean);
    const last = messages.at(-1);
    if (namespace || !last) return namespace ?? "";
    after = last.sequence;
  }
}
