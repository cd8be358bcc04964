import { messageOf, pause } from "@weir/tasks";
import { longestWait } from "./lanes.ts";
import { FLOWS, type Flow, now } from "./ledger.ts";
import { type Episode, mayDisconnectSteps, type PlannedFault } from "./plan.ts";
import { recoveryPossibleAt, type Span } from "./recovery.ts";
import type { Stage } from "./stage.ts";
import type { Violation } from "./violation.ts";

export interface Findings {
  violations: Violation[];
  /** What the ledger cannot show: a crash, or something that never recovered. */
  problems: string[];
}

export interface EpisodeResult extends Findings {
  episode: Episode;
  /** For finding it in the logs. */
  startedAt: Date;
  tookMs: number;
  /** The longest wait of each flow from the moment that recovery was possible. Infinite if an item never came. */
  waits: { flow: Flow; ms: number }[];
  /** False if the deployment is of no use for another episode. */
  recovered: boolean;
}

export function hasFailed({ violations, problems }: Findings): boolean {
  return violations.length + problems.length > 0;
}

export function takeFindings(stage: Stage): Findings {
  stage.catchUp();
  return { violations: stage.checker.violations.splice(0), problems: stage.problems.splice(0) };
}

/** Injects and repairs the episode's faults, and waits until the deployment is whole and its load flows. */
export async function playEpisode(stage: Stage, episode: Episode): Promise<EpisodeResult> {
  const { checker } = stage;
  const startedAt = new Date();
  const began = now();
  const { ledger } = stage.deployment;
  if (episode.faults.some(mayDisconnectSteps)) ledger.append({ kind: "connections-at-risk", time: began });
  const spans = await Promise.all(episode.faults.map((planned) => playFault(stage, planned)));
  const whole = await attempt(stage, () => stage.untilWhole());
  const settled = now();
  const openCalls = checker.openCalls();
  const flowing = await attempt(stage, () => stage.untilFlowing("after the repair", settled));
  stage.signal.throwIfAborted();
  ledger.append({ kind: "connections-safe", time: now() });

  const stuck = flowing ? [] : stage.stuckFlows(settled);
  checker.giveUpItems(settled);
  if (stuck.includes("calls")) checker.giveUpCalls(openCalls);
  const from = recoveryPossibleAt(spans);
  const deliveries = checker.deliveries.splice(0);
  const waits = FLOWS.map((flow) => ({
    flow,
    ms: stuck.includes(flow) ? Number.POSITIVE_INFINITY : longestWait(deliveries, flow, from),
  }));
  const recovered = whole && flowing;
  return { episode, startedAt, tookMs: now() - began, waits, recovered, ...takeFindings(stage) };
}

async function playFault(stage: Stage, { name, fault, startMs, lengthMs }: PlannedFault): Promise<Span> {
  const { ledger } = stage.deployment;
  const cutsOffAgents = fault.disables.includes("agent") && name !== "kill:agent";
  await pause(startMs, stage.signal);
  const began = now();
  if (cutsOffAgents) ledger.append({ kind: "agents-cut-off", time: began });
  await attempt(stage, async () => {
    await fault.inject(stage);
    if (lengthMs !== undefined) await pause(lengthMs, stage.signal);
    else if (fault.lengthMs === undefined) await stage.untilFlowing(`in spite of ${name}`);
    else
      await Promise.all([
        pause(fault.lengthMs, stage.signal),
        fault.mustBeNoticed && stage.untilReadiness(503),
      ]);
  });
  await attempt(stage, async () => fault.repair(stage));
  const repaired = now();
  if (cutsOffAgents) ledger.append({ kind: "agents-back", time: repaired + (fault.noticeMs ?? 0) });
  return { fault, began, repaired };
}

/** Says whether `step` succeeded. A failure is noted as a problem, so that the episode can go on. */
export async function attempt(stage: Stage, step: () => Promise<unknown>): Promise<boolean> {
  try {
    await step();
    return true;
  } catch (error) {
    if (!stage.signal.aborted) stage.problems.push(messageOf(error));
    return false;
  }
}
