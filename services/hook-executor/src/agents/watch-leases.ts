import { subjects } from "@weir/broker";
import { LeaseState } from "@weir/proto/weir/v1/hook";
import { every, pause } from "@weir/tasks";
import type { ExecutorContext } from "../executor-context.ts";
import type { LiveAgent } from "./live-agent.ts";
import type { LiveAgents } from "./live-agents.ts";
import { afterLoss, summaryOf } from "./record-transitions.ts";

const TICK_MS = 200;
/** A shard without agents looks less often, since sixteen of them ticking were most of an idle server's work. */
const IDLE_MS = 1_000;
const GATEWAY_TIMEOUT_MS = 1_000;

/**
 * Declares silent agents lost. Leases are in memory alone, so a new owner of the shard starts each afresh and
 * waits for no expiry event. Silence is counted in ticks, so that time in which this process stood still is not.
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
    // Half a lease means a missed renewal. From then on a gateway has to answer at every tick.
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
