import { create, fromBinary } from "@bufbuild/protobuf";
import { type Timestamp, timestampNow } from "@bufbuild/protobuf/wkt";
import { partsOfKey, type Stored } from "@weir/broker";
import { type StoryRun, StoryRunPhase, StoryRunSchema } from "@weir/proto/weir/v1/story_run";
import { type StoryRunRecord, StoryRunRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { messageOf } from "@weir/tasks";

/** What can go into a subject, as a run's uid and a consumer's name do. */
const SAFE_NAME = /^[\w-]{1,128}$/;
/** The end of the year 9999, which is as far as a timestamp goes. */
const LAST_SECOND = 253_402_300_799n;

/** The record of a live run. Throws for bytes that no hub can have written. */
export function decodeRunRecord({ key, value }: Stored<Uint8Array>): StoryRunRecord {
  const record = fromBinary(StoryRunRecordSchema, value);
  const { uid, name, hooks, cancelTime } = record;
  const sessions = Object.values(record.sessions);
  const [, namespace, run] = partsOfKey(key);
  if (name?.namespace !== namespace || name?.name !== run) throw new Error("the record names another run");
  if (!SAFE_NAME.test(uid)) throw new Error("the record has no valid uid");
  if (sessions.some(({ id, consumer }) => !SAFE_NAME.test(id) || (consumer && !SAFE_NAME.test(consumer))))
    throw new Error("a session has no valid name");
  checkPhaseAndTimes(record, [cancelTime, ...[...sessions, ...hooks].map(({ time }) => time)]);
  return record;
}

/** How a run ended. Throws for bytes that no hub can have written. */
export function decodeEndedRun({ value }: Stored<Uint8Array>): StoryRun {
  const run = fromBinary(StoryRunSchema, value);
  checkPhaseAndTimes(run, []);
  return run;
}

/** What is shown of a run whose record cannot be read. */
export function unreadableRun(key: string, error: unknown): StoryRun {
  const [, namespace, name] = partsOfKey(key);
  return create(StoryRunSchema, {
    name: { namespace, name },
    phase: StoryRunPhase.FAILED,
    reason: `its stored record cannot be read: ${messageOf(error).slice(0, 500)}`,
    endTime: timestampNow(),
  });
}

function checkPhaseAndTimes(
  { phase, startTime, endTime }: StoryRun | StoryRunRecord,
  otherTimes: readonly (Timestamp | undefined)[],
): void {
  if (!(phase in StoryRunPhase)) throw new Error(`the record has the unknown phase ${phase}`);
  for (const time of [startTime, endTime, ...otherTimes]) {
    if (time && (time.seconds < 0n || time.seconds > LAST_SECOND || time.nanos < 0 || time.nanos >= 1e9))
      throw new Error("the record has a time that is out of range");
  }
}
