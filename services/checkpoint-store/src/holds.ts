import { fromBinary } from "@bufbuild/protobuf";
import { ANY, dueAt, Floor, SHARD_COUNT, streams, subjects } from "@weir/broker";
import { TimerRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import { committedMs } from "@weir/turns";
import { keyOfRun, type RunName, runFilter } from "./run-records.ts";
import type { Store } from "./shard.ts";

/** Signals that a crash could make the store publish again. It would then look for them in their runs' logs. */
export interface Holds {
  /** When the search began. */
  time: number;
  /** By the key of the run that they are for: the earliest time that one of them can have been stored. */
  since: Map<string, number>;
}

export async function findHolds({ broker, runs }: Store): Promise<Holds> {
  const time = Date.now();
  const since = new Map<string, number>();
  const hold = (run: RunName, from: number): void => {
    const key = keyOfRun(run);
    since.set(key, Math.min(from, since.get(key) ?? from));
  };
  for (let shard = 0; shard < SHARD_COUNT; shard++) {
    const floor = await Floor.load(broker, "outbox", shard);
    for await (const { value } of runs.scan(runFilter({ shard }), floor.sequence)) {
      for (const entry of value.outbox) {
        const { kind } = entry;
        if (kind.case === "emit" || kind.case === "firstSignal") hold(kind.value, committedMs(entry));
      }
    }
  }
  for (let seq = 1; ; ) {
    const query = { seq, next_by_subj: subjects.dueTimers(ANY) };
    const message = await broker.jsm.streams.getMessage(streams.timers, query);
    if (!message) return { time, since };
    const timer = fromBinary(TimerRecordSchema, message.data);
    if (timer.signal) hold(timer.signal, dueAt(timer).getTime());
    seq = message.seq + 1;
  }
}
