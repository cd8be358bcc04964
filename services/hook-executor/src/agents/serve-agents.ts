import { timestampMs } from "@bufbuild/protobuf/wkt";
import { answerCalls, HOOK_RETENTION_MS, partsOfKey, type Stored } from "@weir/broker";
import type { AgentRecord } from "@weir/proto/weir/v1/agent_record";
import { every, TaskGroup } from "@weir/tasks";
import type { ExecutorContext } from "../executor-context.ts";
import { joinWithGrace } from "../graceful-stop.ts";
import { agentRoutes } from "./agent-routes.ts";
import { AgentStore } from "./agent-store.ts";
import { LiveAgents } from "./live-agents.ts";
import { isFinished, summaryOf } from "./record-transitions.ts";
import { watchLeases } from "./watch-leases.ts";

const CLEAN_UP_EVERY_MS = 3_600_000;

/** Takes over the agents of one shard from their records: answers their calls, runs their hooks, watches their leases. */
export async function serveAgents(
  executor: ExecutorContext,
  shard: number,
  signal: AbortSignal,
): Promise<void> {
  const store = new AgentStore(executor.broker, executor.secrets);
  const unfinished = await sweep(executor, store, shard, signal);

  const group = new TaskGroup(signal);
  const calls = new AbortController();
  const liveAgents = new LiveAgents(executor, store, group, calls.signal);
  for (const stored of unfinished) liveAgents.admit(summaryOf(stored.value).id, stored);
  group.spawn((running) =>
    answerCalls(executor.broker, agentRoutes(executor, liveAgents, running), { shard, signal: running }),
  );
  group.spawn((running) => watchLeases(executor, liveAgents, running));
  group.spawn((running) => every(CLEAN_UP_EVERY_MS, running, () => sweep(executor, store, shard, running)));
  await joinWithGrace(group, calls);
}

/** Removes the agents that ended before the history begins, and returns the readable ones that have a lease or work left. */
async function sweep(
  { reportUnreadable }: ExecutorContext,
  store: AgentStore,
  shard: number,
  signal: AbortSignal,
): Promise<Stored<AgentRecord>[]> {
  const unfinished = new Map<string, Stored<AgentRecord>>();
  for await (const { key, value, revision } of store.list(`${shard}.*`, signal)) {
    unfinished.delete(key);
    if (!value || !store.setupOf(summaryOf(value).id, value)) {
      reportUnreadable("agent", { agent: partsOfKey(key)[1] });
      continue;
    }
    const { id, endTime } = summaryOf(value);
    if (!isFinished(value)) unfinished.set(key, { key, value, revision });
    else if (endTime && timestampMs(endTime) < Date.now() - HOOK_RETENTION_MS) {
      await store.eraseEvents(id, await store.lastSeparateEvent(id));
      await store.records.remove(key, revision);
    }
  }
  return [...unfinished.values()];
}
