import { toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, buckets, keyOf, partsOfKey, Records, type Stored, shardOf } from "@weir/broker";
import { type StreamRunRecord, StreamRunRecordSchema } from "@weir/proto/weir/v1/checkpoint";

export interface RunName {
  stream: string;
  runId: string;
}

export type StoredRun = Stored<StreamRunRecord>;

/** The bucket of stream runs: one record a run, with its subscriptions and its outbox. */
export class RunRecords extends Records<typeof StreamRunRecordSchema> {
  constructor(broker: Broker) {
    super(broker, buckets.streamRuns, StreamRunRecordSchema);
  }
}

const encoded = new WeakMap<StreamRunRecord, Uint8Array>();

/** A record is never changed in place, so the check of its size and its write share one encoding. */
export function bytesOfRun(record: StreamRunRecord): Uint8Array {
  const bytes = encoded.get(record) ?? toBinary(StreamRunRecordSchema, record);
  encoded.set(record, bytes);
  return bytes;
}

/** The shard comes first, so that its owner can follow the writes to its own runs. */
export function keyOfRun({ stream, runId }: RunName): string {
  return keyOf(shardOf(stream, runId), stream, runId);
}

export function runOfKey(key: string): RunName {
  const [, stream = "", runId = ""] = partsOfKey(key);
  return { stream, runId };
}

/** The keys of the runs of a shard and a stream, each of any if it is not given. */
export function runFilter({ shard, stream }: { shard?: number; stream?: string }): string {
  return `${shard ?? "*"}.${stream ? keyOf(stream) : "*"}.*`;
}

export function noSuchRun({ stream, runId }: RunName): ConnectError {
  return new ConnectError(
    `stream "${stream}" has no run "${runId}". Start it, or send it a signal.`,
    Code.NotFound,
  );
}
