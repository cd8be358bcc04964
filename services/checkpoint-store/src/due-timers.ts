import { fromBinary } from "@bufbuild/protobuf";
import {
  type Broker,
  dueAt,
  follow,
  outgoingOf,
  republishSignal,
  streams,
  subjects,
  trim,
} from "@weir/broker";
import { TimerRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import { keyOfRun } from "./run-records.ts";

/** Moves a shard's delayed signals into the signal log as they fall due, each once. */
export async function relayDueTimers(broker: Broker, shard: number, signal: AbortSignal): Promise<void> {
  const range = { stream: streams.timers, filter: subjects.dueTimers(shard) };
  for await (const group of follow(broker, range, signal)) {
    // One after another within a run, and the runs side by side.
    const lines = new Map<string, Promise<void>>();
    for (const { data } of group) {
      const timer = fromBinary(TimerRecordSchema, data);
      if (!timer.signal) continue;
      const outgoing = outgoingOf(timer.signal, timer.token, timer.sourceRunId);
      const publish = (): Promise<void> => republishSignal(broker, outgoing, dueAt(timer), signal);
      const key = keyOfRun(outgoing);
      lines.set(key, lines.get(key)?.then(publish) ?? publish());
    }
    await Promise.all(lines.values());
    await trim(broker, range, (group.at(-1)?.sequence ?? 0) + 1);
  }
}
