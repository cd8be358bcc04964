import { subjects } from "@weir/broker";
import { LeaseState } from "@weir/proto/weir/v1/hook";
import { every, pause } from "@weir/tasks";
import type { ExecutorContext } from "../executor-context.ts";
import type { LiveAgent } from "./live-agent.ts";
import type { LiveAgents } from "./live-agents.ts";
import { afterLoss, summaryOf } from "./record-transitions.ts";

const TICK_MS = 200;
/**
 * A shard without agents checks less often. Otherwise the ticks of sixteen shards are most of an idle server's
 * work.
 */
const IDLE_MS = 1_000;
const GATEWAY_TIMEOUT_MS = 1_000;

/**
 * Declares an agent lost once it has been silent for its whole lease. Silence is kept only in memory, so when a
 * shard moves, each of its agents gets a full lease again. It is counted in ticks and not by the clock, so that
 * time in which this process was frozen does not count against an agent.
 */
export function watchLeases(
  executor: ExecutorContext,
  liveAgents: LiveAgents,
  signal: AbortSignal,
): Promise<void> {
  return every(TICK_MS, signal, async () => {
    liveAgents.removeFinished();
    if (liveAgents.agents.length === 0) await pause(IDLE_MS, signal);
    const held = liveAgents.agents.filter(
      ({ record, isReadable }) => isReadable && summaryOf(record).lease === LeaseState.HELD,
    );
    for (const agent of held) agent.silentMs += TICK_MS;
    // Silence for half a lease means a missed renewal, which may be the fault of the gateways. So from then on,
    // each tick caps the silence at the time for which a gateway has been up.
    if (!held.some((agent) => agent.silentMs > leaseOf(agent) / 2)) return;
    const uptimeMs = await gatewayUptime(executor);
    for (const agent of held) agent.silentMs = Math.min(agent.silentMs, uptimeMs);
    if (!signal.aborted)
      await Promise.all(held.filter(isOverdue).map((agent) => declareLost(executor, agent)));
  });
}

function leaseOf({ record }: LiveAgent): number {
  return summaryOf(record).leaseMs;
}

/** The first tick may come right after a renewal, so it does not count. */
function isOverdue(agent: LiveAgent): boolean {
  return summaryOf(agent.record).lease === LeaseState.HELD && agent.silentMs - TICK_MS >= leaseOf(agent);
}

/** 0 if no gateway answers. */
function gatewayUptime({ broker }: ExecutorContext): Promise<number> {
  return broker.nats.request(subjects.gatewayUptime, undefined, { timeout: GATEWAY_TIMEOUT_MS }).then(
    (answer) => Number(answer.string()) || 0,
    () => 0,
  );
}

async function declareLost({ log, metrics }: ExecutorContext, agent: LiveAgent): Promise<void> {
  await agent.change((record) => (isOverdue(agent) ? afterLoss(record, Date.now()) : { record }));
  if (summaryOf(agent.record).lease !== LeaseState.LOST) return;
  log.warn({ agent: agent.id, leaseMs: leaseOf(agent) }, "an agent's lease ran out");
  metrics.lostAgents.inc();
}
