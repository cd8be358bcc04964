import { create } from "@bufbuild/protobuf";
import { type Timestamp, timestampMs } from "@bufbuild/protobuf/wkt";
import { type OutboxEntry, OutboxEntrySchema, type StreamRunRecord } from "@weir/proto/weir/v1/checkpoint";

export type Outgoing = OutboxEntry["kind"];

/** The record as written at `now`, with more to publish. */
export function withOutgoing(
  record: StreamRunRecord,
  kinds: readonly Outgoing[],
  now: Timestamp,
): StreamRunRecord {
  const added = kinds.map((kind, index) =>
    create(OutboxEntrySchema, {
      number: record.outboxCount + BigInt(index + 1),
      committedAt: now,
      kind,
      namespace: record.namespace,
    }),
  );
  return {
    ...record,
    outbox: record.outbox.concat(added),
    outboxCount: record.outboxCount + BigInt(added.length),
    updatedAt: now,
  };
}

/**
 * Whether `entry` is a delayed signal that a later entry cancelled or replaced before it was due.
 * Published late, it would fire at once, ahead of what withdraws it.
 */
export function isWithdrawn(entry: OutboxEntry, outbox: readonly OutboxEntry[]): boolean {
  if (entry.kind.case !== "emit" || entry.kind.value.delayMs === 0n) return false;
  const { stream, runId, id, delayMs } = entry.kind.value;
  const due = committedMs(entry) + Number(delayMs);
  return outbox.some((later) => {
    const { kind } = later;
    if (later.number <= entry.number) return false;
    if (kind.case !== "cancel" && (kind.case !== "emit" || kind.value.delayMs === 0n)) return false;
    const same =
      id !== "" && kind.value.id === id && kind.value.stream === stream && kind.value.runId === runId;
    return same && committedMs(later) < due;
  });
}

export function committedMs({ committedAt }: OutboxEntry): number {
  return committedAt ? timestampMs(committedAt) : 0;
}
