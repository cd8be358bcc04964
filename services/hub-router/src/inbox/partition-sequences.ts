import { create } from "@bufbuild/protobuf";
import { fnv1a } from "@weir/broker";
import { type InboxCursor, PartitionSequenceSchema } from "@weir/proto/weir/v1/packet_log";

/** Every batch carries the list, so it is kept short. */
const REMEMBERED = 256;
const METRIC_BUCKETS = 16;

/**
 * The next sequence of a partition. One that has dropped off the list goes on from `partitionBase`, which is at least
 * the last number of every such partition. So it may skip numbers, but never repeats one.
 */
export function nextInPartition(cursor: InboxCursor, partition: string): bigint {
  const at = cursor.partitions.findLastIndex((each) => each.partition === partition);
  const [known] = at < 0 ? [] : cursor.partitions.splice(at, 1);
  const counter = known ?? create(PartitionSequenceSchema, { partition, sequence: cursor.partitionBase });
  cursor.partitions.push(counter);
  const forgotten = cursor.partitions.length > REMEMBERED ? cursor.partitions.shift() : undefined;
  if (forgotten && forgotten.sequence > cursor.partitionBase) cursor.partitionBase = forgotten.sequence;
  return ++counter.sequence;
}

/** Partitions are unbounded and metric labels must not be. -1 stands for no partition. */
export function bucketOf(partition: string): number {
  return partition === "" ? -1 : fnv1a(partition) % METRIC_BUCKETS;
}
