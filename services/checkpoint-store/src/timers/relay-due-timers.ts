import {
  type Broker,
  follow,
  outgoingOfTimer,
  publishSignal,
  streams,
  subjects,
  Timers,
  trim,
} from "@weir/broker";
import { keyOfRun } from "../runs/run-records.ts";

/** Moves a shard's delayed signals into the signal log as they fall due, each once. */
export async function relayDueTimers(broker: Broker, shard: number, signal: AbortSignal): Promise<void> {
  const range = { stream: streams.timers, filter: subjects.dueTimers(shard) };
  const timers = new Timers(broker);
  for await (const group of follow(broker, range, signal)) {
    // One after another within a run, and the runs side by side.
    const queues = new Map<string, Promise<void>>();
    for (const message of group) {
      const timer = timers.decode(message);
      const outgoing = timer && outgoingOfTimer(timer);
      if (!outgoing) continue;
      const publish = async (): Promise<void> => {
        await Promise.all([publishSignal(broker, outgoing), timers.markFired(timer)]);
      };
      const key = keyOfRun(outgoing);
      queues.set(key, queues.get(key)?.then(publish) ?? publish());
    }
    await Promise.all(queues.values());
    await trim(broker, range, (group.at(-1)?.sequence ?? 0) + 1);
  }
}
