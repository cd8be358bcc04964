import {
  ANY,
  getMessage,
  outgoingOfTimer,
  ReplayCursor,
  SHARD_COUNT,
  streams,
  subjects,
  Timers,
} from "@weir/broker";
import { committedMs } from "@weir/turns";
import type { StoreReplica } from "../replica-context.ts";
import { keyOfRun, type RunName, runFilter } from "../runs/run-records.ts";

/**
 * Signals that are still in an outbox or among the due timers, so that a crash could make the store publish
 * them again. A late repeat is recognised only by its first copy in the log, so retention must keep that
 * copy.
 */
export interface PendingPublishes {
  /** When the search began. */
  time: number;
  /** By the key of the run that they are for: the earliest time that one of them can have been stored. */
  since: Map<string, number>;
}

export async function findPendingPublishes({ broker, runs }: StoreReplica): Promise<PendingPublishes> {
  const time = Date.now();
  const since = new Map<string, number>();
  const note = (run: RunName, from: number): void => {
    const key = keyOfRun(run);
    since.set(key, Math.min(from, since.get(key) ?? from));
  };
  for (let shard = 0; shard < SHARD_COUNT; shard++) {
    const cursor = await ReplayCursor.load(broker, "outbox", shard);
    for await (const { value } of runs.scan(runFilter({ shard }), cursor.sequence)) {
      for (const entry of value.outbox) {
        const { kind } = entry;
        if (kind.case === "emit" || kind.case === "firstSignal") note(kind.value, committedMs(entry));
      }
    }
  }
  for (let seq = 1; ; ) {
    const query = { seq, next_by_subj: subjects.dueTimers(ANY) };
    const message = await getMessage(broker, streams.timers, query);
    if (!message) return { time, since };
    const timer = new Timers(broker).decode(message);
    const outgoing = timer && outgoingOfTimer(timer);
    if (outgoing) note(outgoing, outgoing.issuedAt);
    seq = message.sequence + 1;
  }
}
