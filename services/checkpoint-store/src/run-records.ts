import { type Broker, buckets, keyOf, partsOfKey, Records, type Stored, shardOf } from "@weir/broker";
import { type StreamRunRecord, StreamRunRecordSchema } from "@weir/proto/weir/v1/checkpoint";

export interface RunName {
  stream: string;
  runId: string;
}

export type StoredRun = Stored<StreamRunRecord>;

export class RunRecords extends Records<typeof StreamRunRecordSchema> {
  constructor(broker: Broker) {
    super(broker, buckets.streamRuns, StreamRunRecordSchema);
  }
}

/** The shard comes first, so that its owner can follow the writes to its own runs. */
export function keyOfRun({ stream, runId }: RunName): string {
  return keyOf(shardOf(stream, runId), stream, runId);
}

export function runOfKey(key: string): RunName {
  const [, stream = "", runId = ""] = partsOfKey(key);
  return { stream, runId };
}
