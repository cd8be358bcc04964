import { create } from "@bufbuild/protobuf";
import { timestampFromMs, timestampMs } from "@bufbuild/protobuf/wkt";
import { HandledMarkSchema, type LogPosition, type StreamRunRecord } from "@weir/proto/weir/v1/checkpoint";
import { isLive } from "./subscription.ts";

/**
 * The next step in trimming an unfinished run's log, or undefined if none is due. What every step is done
 * with is marked; once the mark is older than `cutoff`, it becomes the origin, before which the log may go.
 */
export function advanceOrigin(
  record: StreamRunRecord,
  now: number,
  cutoff: number,
): StreamRunRecord | undefined {
  const { handled } = record;
  const position = handledTo(record);
  if (handled?.time) {
    // A step that joined since may still be behind the mark.
    const isBehind = (position?.sequence ?? 0n) < (handled.position?.sequence ?? 0n);
    if (isBehind || timestampMs(handled.time) >= cutoff) return undefined;
    return { ...record, origin: handled.position, handled: undefined };
  }
  if (!position || position.sequence <= (record.origin?.sequence ?? 0n)) return undefined;
  return { ...record, handled: create(HandledMarkSchema, { position, time: timestampFromMs(now) }) };
}

/** The lowest cursor of the live steps. */
function handledTo({ subscriptions }: StreamRunRecord): LogPosition | undefined {
  const cursors = subscriptions.filter(isLive).map(({ progress }) => progress?.cursor);
  return cursors.toSorted((one, other) => Number((one?.sequence ?? 0n) - (other?.sequence ?? 0n)))[0];
}
